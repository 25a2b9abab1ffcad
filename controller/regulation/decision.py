"""The last stage of a step: ask the controller, check its answer, and fall back if need be."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from metrompc.controller.regulation import rules
from metrompc.controller.regulation.catalogue import find_controller
from metrompc.controller.regulation.situation import Controller, Situation
from metrompc.controller.solving.outcome import SolveError
from metrompc.models.arrays import Bools, Floats
from metrompc.models.messages.plan import OBSERVE, FallbackReason, PlanWarning, WarningCode
from metrompc.models.people.projection import Projection
from metrompc.models.railway.checker import CONFLICTS, Violation, find_idling, find_violations

_RULES: dict[str, Controller] = {"timetable": rules.timetable, "headway": rules.headway}

_log = logging.getLogger(__name__)


def decide(
    situation: Situation, name: str, modes: Mapping[str, str]
) -> tuple[Floats, SolveError | None]:
    """Checked times by event of the window, and why they are a fallback if they are.

    `name` is the scenario's controller, and `modes` says which routes are under a rule.
    """
    controller = find_controller("journey" if name in _RULES else name)
    if not len(situation.window.calls):
        return np.empty(0), None
    situation = _under_rules(situation, modes)
    try:
        if name == OBSERVE:  # Real trains break the limits, so a forecast of them may.
            return controller(situation), None
        all_ruled = not np.isnan(situation.ruled_s).any()
        return _checked(situation, situation.ruled_s if all_ruled else controller(situation)), None
    except SolveError as error:
        failure = error
    except Exception as error:
        # A control room needs an answer even when a controller has a bug.
        _log.exception("the controller failed")
        failure = SolveError(FallbackReason.SOLVER_FAILED, f"{type(error).__name__}: {error}")
    last_s, scheduled_s = situation.last_plan_s, situation.window.scheduled_s
    # A dwell that is too long is better than no answer.
    wanted_s = np.where(np.isnan(last_s), scheduled_s, last_s)
    return _checked(situation, wanted_s, upper_limits=False), failure


def _under_rules(situation: Situation, modes: Mapping[str, str]) -> Situation:
    window, trips = situation.window, situation.scenario.network.trips
    trip = window.timetable.trip[window.calls].tolist()
    mode = np.array([modes[trips[index].route_id] for index in trip])
    # To keep to a retimed timetable, `journey` too leaves whenever the section has room.
    keeps_time = situation.scenario.retimed_from is not None
    queues = (mode == "timetable") | ((mode == "optimised") & keeps_time)
    situation = replace(situation, window=window.letting_queue(queues))
    ruled_s = situation.ruled_s
    for name, rule in _RULES.items():
        if name in mode:
            ruled_s = np.where(np.repeat(mode == name, 2), rule(situation), ruled_s)
    return replace(situation, ruled_s=ruled_s)


def find_idle_trains(situation: Situation, times_s: Floats, flows: Projection) -> list[Violation]:
    window, (day_s, _, not_before_s) = situation.window, _on_the_day(situation, times_s)
    load = np.zeros(len(window.timetable))
    load[window.calls] = flows.load
    return find_idling(window.timetable, day_s, load, not_before_s)


def warn_of_idle_trains(situation: Situation, times_s: Floats, flows: Projection) -> None:
    """No plan should keep a loaded train standing with no cause. One that does must say so."""
    timetable = situation.window.timetable
    for idle in find_idle_trains(situation, times_s, flows):
        station = timetable.network.stations[timetable.station[idle.call]].name
        message = f"it is to stand for {idle.by // 60:.0f} min near {station}, with the way clear"
        code, trip_id = WarningCode.TRAIN_IDLE, timetable.trip_id(idle.call)
        situation.warnings.append(PlanWarning(code=code, message=message, trip_id=trip_id))


def _checked(situation: Situation, wanted_s: Floats, upper_limits: bool = True) -> Floats:
    window, timetable = situation.window, situation.window.timetable
    if not np.isfinite(wanted_s).all():
        raise SolveError(FallbackReason.REJECTED, "the controller left a time undefined")
    times_s = window.settle(situation.with_rules(wanted_s))
    day_s, judged, not_before_s = _on_the_day(situation, times_s)
    violations = find_violations(
        timetable, day_s, judged, not_before_s=not_before_s, upper_limits=upper_limits
    )
    if any(warning.code is WarningCode.TRACK_OVERFULL for warning in situation.warnings):
        # The trains stand so that no order of them fits the track, and the plan says so.
        violations = [each for each in violations if each.limit not in CONFLICTS]
    if violations:
        raise SolveError(FallbackReason.REJECTED, violations[0].describe(timetable))
    return times_s


def _on_the_day(situation: Situation, times_s: Floats) -> tuple[Floats, Bools, Floats]:
    """For the checker, by event of the day: the times, which are planned, and their floors."""
    window, day_s = situation.window, situation.known_s.copy()
    judged, not_before_s = np.zeros(len(day_s), bool), np.full(len(day_s), -np.inf)
    day_s[window.events], judged[window.events] = times_s, window.pending
    not_before_s[window.events] = np.maximum(window.not_before_s, window.reopening_s(times_s))
    return day_s, judged, not_before_s
