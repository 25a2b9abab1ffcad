"""The delays that a step has seen, and the energy that the timetable would have spent on them.

Under the `timetable` rule a delayed train hurries until it is on time, and so does each train that
it holds up. The same delays would have struck there too, so that energy is part of the budget.
"""

import heapq
from typing import NamedTuple

import numpy as np

from metrompc.controller.estimation.drivers import LONG_SLIP_S
from metrompc.controller.tracking.tracker import Tracked
from metrompc.models.arrays import NONE, Floats, Ints
from metrompc.models.people.nominal import nominal_boarding_s, nominal_flows
from metrompc.models.railway.energy import run_energy_kwh
from metrompc.models.railway.events import ARRIVALS, DEPARTURES
from metrompc.models.retimed import original_of
from metrompc.models.scenario import Scenario, once_per_scenario
from metrompc.models.track.resources import OWN, arcs_of
from metrompc.models.working_day.edits import LAPSE_S

_USUAL_DELAY_S = 60.0
"""A train that chose to be late and then slipped must not pass for one that was held up."""
_SAMPLES = 50
"""Places at which a long delay is tried. Each takes a few milliseconds."""
_SOME_IGNORED = 0.05
"""Above this share, a train that keeps to the timetable and not to its advice is not delayed."""


def delays_kwh(tracked: Tracked, ignored: float, then_s: float, now_s: float) -> float:
    """For the delays since `then_s`. A calibrated railway's are in its usual runs already."""
    progress, scenario = tracked.progress, tracked.progress.scenario
    if scenario.settings.recorded is not None:
        return 0.0
    timetable, order, told_s = progress.timetable, progress.timetable.succession, tracked.last_s
    if ignored > _SOME_IGNORED:
        told_s = np.maximum(told_s, timetable.times_s)
    seen = np.intersect1d(progress.seen_event, tracked.made)
    calls, ahead = seen // 2, order.ahead[seen // 2]
    clear_s = progress.times_s[DEPARTURES][ahead] + order.headway_s[calls]
    held_s = np.fmax(clear_s - told_s[ARRIVALS][calls], 0) * (ahead != NONE)
    slips = zip(seen, progress.times_s[seen] - told_s[seen] - held_s, strict=True)
    delays = [(event, 0.0, late_s) for event, late_s in slips]
    # A train that still stands adds to its delay at each step.
    for trip in np.flatnonzero((progress.due_s < now_s) & progress.running & ~tracked.stale):
        event = progress.next_event[trip]
        due_s = max(progress.due_s[trip], timetable.times_s[event] * (ignored > _SOME_IGNORED))
        delays.append((event, max(then_s - due_s, 0), now_s - due_s))
    original, most_s = original_of(scenario), very_late_s(scenario)
    return sum(
        recovery_kwh(original, source, min(late_s, most_s))
        - recovery_kwh(original, source, min(before_s, most_s))
        for event, before_s, late_s in delays
        if late_s > LONG_SLIP_S
        for source in [2 * timetable.source.item(event // 2) + int(event) % 2]
    )


def very_late_s(scenario: Scenario) -> float:
    """A delay is allowed for up to this. A later train did not choose to be so."""
    most_s = scenario.settings.limits.max_late_s
    return LAPSE_S if most_s is None else most_s + _USUAL_DELAY_S


@once_per_scenario
def original_recovery_share(scenario: Scenario) -> float:
    """The energy with which the timetable recovers from a long delay before its retiming, over that
    after it. Slack in dwells is recovered for nothing, and a retiming takes most of it."""
    if scenario.retimed_from is None:
        return 1.0
    calls = np.flatnonzero(scenario.settings.period.holds(scenario.timetable.departure_s))
    events = (2 * calls[:: len(calls) // _SAMPLES + 1] + 1).tolist()
    before, after = (
        sum(recovery_kwh(each, event, LAPSE_S / 2) for event in events)
        for each in (original_of(scenario), scenario)
    )
    return float(np.clip(before / max(after, 1e-9), 0, 1))


def recovery_kwh(scenario: Scenario, event: int, delay_s: float) -> float:
    """What the period's runs use beyond their usual, if one event of a published timetable is so
    late."""
    timetable, links = scenario.timetable, _links(scenario)
    late_s, agenda = {event: delay_s}, [(0.0, event)]
    while agenda:
        _, cause = heapq.heappop(agenda)
        arcs = slice(*links.first[cause : cause + 2])
        for held, spare_s in zip(links.held[arcs].tolist(), links.spare_s[arcs], strict=True):
            if late_s[cause] - spare_s > late_s.get(held, 0):
                late_s[held] = late_s[cause] - spare_s
                heapq.heappush(agenda, (timetable.times_s.item(held), held))
    calls = np.unique([(each - 1) // 2 for each in late_s if each != event or each % 2]).astype(int)
    calls = calls[~timetable.is_last[calls]]
    calls = calls[scenario.settings.period.holds(timetable.departure_s[calls])]
    longer_s = [late_s.get(2 * call + 2, 0) - late_s.get(2 * call + 1, 0) for call in calls]
    run_s = timetable.run_s[calls]
    hurried, usual = run_energy_kwh(
        scenario.trains(calls),
        timetable.distance_m[calls],
        [np.minimum(run_s + longer_s, timetable.max_run_s[calls]), run_s],
        nominal_flows(scenario).load[calls],
    )
    return float((hurried - usual).sum())


class _Links(NamedTuple):
    """The arcs of the timetable's event graph, sorted by the event that they leave."""

    first: Ints
    """By event: its first arc."""
    held: Ints
    spare_s: Floats
    """How late the event may be before that one is."""


@once_per_scenario
def _links(scenario: Scenario) -> _Links:
    timetable, arcs = scenario.timetable, arcs_of(scenario.timetable)
    dwell_s = arcs.gap_s[OWN, DEPARTURES]
    dwell_s[:] = np.maximum(dwell_s, nominal_boarding_s(scenario))
    kind, held = np.nonzero(arcs.source != NONE)
    cause = arcs.source[kind, held]
    spare_s = timetable.times_s[held] - timetable.times_s[cause] - arcs.gap_s[kind, held]
    order = np.argsort(cause, kind="stable")
    first = np.searchsorted(cause[order], np.arange(2 * len(timetable) + 1))
    return _Links(first, held[order], np.maximum(spare_s[order], 0))
