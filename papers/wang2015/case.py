"""The case of Wang 2015, from the bundled network and its initial state."""

import tomllib
from dataclasses import replace

import numpy as np

from metrompc.formats.examples import TWO_LOOPS
from metrompc.formats.scenario.loading import load_scenario
from metrompc.models.arrays import Floats
from metrompc.models.people.demand import Demand
from metrompc.models.people.passengers import Passengers
from metrompc.models.railway.energy import run_below_speed_s
from metrompc.models.railway.events import by_event
from metrompc.models.railway.timetable import Timetable
from metrompc.models.scenario import Scenario
from metrompc.papers.wang2013a.case import TOP_SPEED_M_S
from metrompc.papers.wang2015.problem import Stretch

MAX_HEADWAY_S = 400.0
_SLOWEST = 1.2
_DWELL_S = 60
_TRANSFER_STATIONS = ("3", "5")


def two_loops(length_s: float, services: int, transfer_dwell_s: float = _DWELL_S) -> Stretch:
    """The first `services` trips of each line, at full speed and with fixed dwells."""
    scenario = _scenario(length_s)
    timetable, now_s = scenario.timetable, scenario.settings.period.start
    times_s = _regular_times_s(timetable, now_s, transfer_dwell_s)
    number = np.array([int(trip.id.split("-")[1]) for trip in scenario.network.trips])
    times_s[np.repeat(number[timetable.trip] > services, 2)] = np.nan
    people = _initial_state(scenario)
    return Stretch(scenario, people, now_s, now_s + length_s, times_s, MAX_HEADWAY_S, True)


def _scenario(length_s: float) -> Scenario:
    """With exact running times. Table 4's last rates go on to the end of the period."""
    scenario = load_scenario(TWO_LOOPS)
    timetable, forecast = scenario.timetable, scenario.forecast
    run_s = run_below_speed_s(scenario.settings.trains, timetable.distance_m, TOP_SPEED_M_S)
    edges_s = np.append(forecast.edges_s[:-1], forecast.edges_s[0] + length_s)
    return replace(
        scenario,
        timetable=replace(
            timetable,
            min_run_s=run_s,
            max_run_s=_SLOWEST * run_s,
            earliest_departure_s=np.full(len(timetable), -np.inf),
        ),
        forecast=Demand(edges_s, forecast.rates * np.diff(edges_s)[:, None, None]),
    )


def _regular_times_s(timetable: Timetable, now_s: float, transfer_dwell_s: float) -> Floats:
    """Each trip keeps the time of its first event from now on."""
    stops = [timetable.stop_id(call) for call in range(len(timetable))]
    dwell_s = np.where(np.isin(stops, _TRANSFER_STATIONS), transfer_dwell_s, _DWELL_S)
    dwell_s[timetable.is_first | timetable.is_last] = 0
    times_s = by_event(np.roll(timetable.min_run_s, 1), dwell_s).cumsum()
    for trip in range(len(timetable.network.trips)):
        events = slice(*(2 * timetable.first_call[trip : trip + 2]))
        kept = events.start + np.argmax(timetable.times_s[events] >= now_s)
        times_s[events] += timetable.times_s[kept] - times_s[kept]
    return times_s


def _initial_state(scenario: Scenario) -> Passengers:
    state = tomllib.loads(TWO_LOOPS.with_name("initial-state.toml").read_text(encoding="utf-8"))
    network = scenario.network
    column = [int(station.id) - 1 for station in network.stations]
    people = Passengers(scenario, scenario.forecast_inflow, scenario.settings.period.start)
    for trip, riders in state["on_board"].items():
        people.on_board[network.trip_index[trip]] = np.array(riders, float)[column]
    for route, queues in state["waiting"].items():
        for station, queue in queues.items():
            (platform,) = scenario.timetable.find_platforms(station, route, 0)
            people.queues[platform] = np.array(queue)[column]
    return people
