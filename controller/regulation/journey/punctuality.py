"""What it costs to change advice, and what it costs or saves to run late."""

import numpy as np

from metrompc.controller.regulation.journey.beyond import find_savings
from metrompc.controller.regulation.journey.bottlenecks import hours_of_peak_left
from metrompc.controller.regulation.journey.forecast import Forecast
from metrompc.controller.regulation.time_limits import Shifts
from metrompc.controller.solving.program import Builder
from metrompc.models.arrays import NONE, Bools, Floats
from metrompc.models.railway.energy import run_energy_kwh
from metrompc.models.railway.events import DEPARTURES
from metrompc.models.settings import ON_TIME_S

_STEADY_S = 180.0
"""A departure this near has been shown to its driver, and on the platform."""
_CHANGE_COST = 60.0
"""Passenger-seconds for each second's change to a departure that is due now. That is a few percent
of a full train's load, so it stops changes that gain next to nothing, and no others."""
_LATENESS_COST = 5.0
"""Likewise for each second off the timetable. It only breaks ties: it is five riders' time."""
_LATENESS_BREAKS_S = np.array([-600, -40, 0, 40, 600.0])
"""The inner pieces hold a usual change, and the outer ones reach past any that is allowed."""
_RETURN_SHARE = 0.125
"""Of a train's capacity: what each second off a retimed timetable costs at the horizon's end.
From a twelfth to two fifths gave much the same on Beijing; next to nothing lost a point."""
_HURRY_S = -ON_TIME_S[0]
"""A usual distance from the timetable, over which the energy of hurrying is averaged."""


def add_steadiness(builder: Builder, forecast: Forecast, shifts: Shifts) -> None:
    """Changing a departure that is about to be acted on costs more the sooner it is."""
    situation = forecast.situation
    lead_s = shifts.reference_s[DEPARTURES] - situation.now_s
    told = ~np.isnan(situation.last_plan_s[DEPARTURES])
    soon = 2 * np.flatnonzero(told & (lead_s < _STEADY_S) & (shifts.column[DEPARTURES] != NONE)) + 1
    cost = _CHANGE_COST * (1 - 0.5 * lead_s[soon // 2] / _STEADY_S)
    builder.convex_penalty([(shifts.column[soon], 1)], np.zeros(1), np.column_stack((-cost, cost)))


def add_end_condition(builder: Builder, forecast: Forecast, shifts: Shifts) -> None:
    """What the times at the end of the horizon mean for the rest of the day."""
    window, free = forecast.situation.window, np.flatnonzero(forecast.free)
    last = np.zeros_like(forecast.free)
    last[free] = np.diff(window.timetable.trip[window.calls[free]], append=NONE) != 0
    ends = last | (forecast.free & window.timetable.is_first[window.calls])
    scenario = forecast.situation.scenario
    if scenario.retimed_from is None:
        _add_lateness(builder, forecast, shifts, ends, last)
        builder.add_cost(shifts.column[DEPARTURES], _reserve_cost(forecast))
    else:
        # Those times are the best for the whole period, which no horizon can see. So a plan has
        # to lead back to them, and may only improve on the way there.
        cost = ends * _RETURN_SHARE * scenario.trains(window.calls).capacity
        _charge_deviation(builder, forecast, shifts, cost, cost + _reserve_cost(forecast))


def _add_lateness(
    builder: Builder, forecast: Forecast, shifts: Shifts, among: Bools, last: Bools
) -> None:
    """What a trip's lateness at its `last` call in the horizon can still save, less a small cost
    for being off the timetable, which brings trains back to it when nobody gains."""
    scenario, window = forecast.situation.scenario, forecast.situation.window
    timetable, savings = window.timetable, find_savings(scenario)
    ends = np.flatnonzero(among & (shifts.column[DEPARTURES] != NONE))
    late_s = (shifts.reference_s - window.scheduled_s)[2 * ends + 1, None] + _LATENESS_BREAKS_S
    cost = _LATENESS_COST * np.abs(late_s)
    for row, call in enumerate(window.calls[ends].tolist()):
        rest = range(call + 1, timetable.first_call[timetable.trip[call] + 1])
        if rest and last[ends[row]]:
            early_s = timetable.departure_s[rest] - timetable.earliest_departure_s[rest]
            early_s = early_s[~timetable.passes[rest]].max()
            cost[row] -= savings.of(timetable.source[rest], late_s[row] + early_s)
    slopes = np.maximum.accumulate(np.diff(cost, axis=1) / np.diff(_LATENESS_BREAKS_S), axis=1)
    builder.convex_penalty([(shifts.column[2 * ends + 1], 1)], _LATENESS_BREAKS_S[1:-1], slopes)


def _reserve_cost(forecast: Forecast) -> Floats:
    """By call, for each second. At a bottleneck, lateness has a cost until the peak is over.

    A bottleneck is a platform where boarding and the headway take nearly all the time between
    well-filled trains. It cannot make up lost time, so the queue from an incident lasts the rest of
    the peak, and is longer by all the time that trains had already given away. Both the chance of
    an incident and the life of its queue grow with the hours left, so the cost is their square.
    """
    scenario, calls = forecast.situation.scenario, forecast.situation.window.sources
    cost = scenario.settings.control.weights.reserve * scenario.origin.trains(calls).capacity
    return cost * hours_of_peak_left(scenario)[calls] ** 2


def add_straying(builder: Builder, forecast: Forecast, shifts: Shifts) -> None:
    """Where some drivers follow the timetable, each second away from it makes someone hurry: behind
    it, the driver who ignores the advice; ahead of it, the next one who does not."""
    scenario, window = forecast.situation.scenario, forecast.situation.window
    if not (ignored := forecast.situation.account.ignored):
        return
    timetable, calls = window.timetable, window.calls
    run_s = timetable.run_s[calls]
    hurried, usual = run_energy_kwh(
        scenario.trains(calls),
        timetable.distance_m[calls],
        [np.maximum(run_s - _HURRY_S, timetable.min_run_s[calls]), run_s],
        forecast.flows.load,
    )
    cost = ignored * find_savings(scenario).price * (hurried - usual) / _HURRY_S
    _charge_deviation(builder, forecast, shifts, (1 - ignored) * cost, cost)


def _charge_deviation(
    builder: Builder, forecast: Forecast, shifts: Shifts, early: Floats, late: Floats
) -> None:
    """The costs are by call, for each second that it leaves ahead of the timetable or behind."""
    calls = np.flatnonzero((shifts.column[DEPARTURES] != NONE) & (late > 0))
    leaves = 2 * calls + 1
    late_s = (shifts.reference_s - forecast.situation.window.scheduled_s)[leaves]
    slopes = np.column_stack((-early, late))[calls]
    builder.convex_penalty([(shifts.column[leaves], 1)], -late_s[:, None], slopes)
