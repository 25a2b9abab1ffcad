"""Puts the best way round an obstacle to the dispatcher, if it wins by a clear margin."""

import hashlib
import logging
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from metrompc.controller.recovery.play import Turn
from metrompc.controller.recovery.search import AFTERMATH_S, Search, Verdict
from metrompc.controller.recovery.sites import find_obstacles, find_sides, routes_at
from metrompc.controller.tracking.orders.allocation import Survey, is_allocated
from metrompc.controller.tracking.orders.restrictions import Obstacle
from metrompc.controller.tracking.tracker import Tracked
from metrompc.models.messages.orders import Order, Reallocate, ShortTurn
from metrompc.models.messages.plan import Proposal
from metrompc.models.people.passengers import Passengers
from metrompc.models.phrases import counted
from metrompc.models.railway.clock import DAY_S, format_clock
from metrompc.models.railway.timetable import Timetable
from metrompc.models.working_day.day import OVER_S, WorkingDay
from metrompc.models.working_day.edits import LAPSE_S, BeginAt

_MARGIN_S = 25 * 3600.0
"""In passenger-seconds. Setting down a train is a nuisance, and the model is rough."""
_EVENTS_PER_DEADLINE_S = 20_000
"""About a quarter of the step's time."""

_log = logging.getLogger(__name__)


def propose(
    tracked: Tracked, passengers: Passengers, now_s: float, allowed_s: float, deadline: float
) -> list[Proposal]:
    """At most one for each line that is blocked. `deadline` is on `time.monotonic`."""
    control = tracked.progress.scenario.settings.control
    if control.controller != "journey" or control.recovery == "off":
        return []
    try:
        return _propose(tracked, passengers, now_s, allowed_s, deadline)
    except Exception:
        # The trains need their times even if this has a bug.
        _log.exception("no proposal could be made")
        return []


def _propose(
    tracked: Tracked, passengers: Passengers, now_s: float, allowed_s: float, deadline: float
) -> list[Proposal]:
    scenario = tracked.progress.day.scenario
    groups, proposals = find_obstacles(tracked, now_s), list[Proposal]()
    for obstacles in groups:
        routes = routes_at(scenario, obstacles)
        if routes & tracked.restrictions.ruled:
            continue
        until_s = max(o.stoppage.ends_s(now_s)[-1][0] for o in obstacles) + AFTERMATH_S
        allocated = list(filter(is_allocated, tracked.ordered))
        ordered = (edit for edit in tracked.ordered if not is_allocated(edit))
        day, span_s = WorkingDay(scenario, tracked.edits).edited(ordered), (now_s, until_s)
        survey = Survey(tracked.progress, day, allocated, tracked.restrictions, routes, span_s)
        most_events = _EVENTS_PER_DEADLINE_S * allowed_s / len(groups)
        search = Search(survey, passengers, obstacles, most_events, deadline)
        reallocated = routes <= tracked.restrictions.reallocated
        best = search.best(find_sides(scenario, obstacles), reallocated)
        if best and best.saves_s > _MARGIN_S:
            writer = _Writer(tracked, survey.progress.timetable, obstacles, now_s)
            proposals += writer.proposal(best, reallocated, search.commit_s)
    return proposals


class _Writer:
    def __init__(
        self, tracked: Tracked, timetable: Timetable, obstacles: Sequence[Obstacle], now_s: float
    ) -> None:
        self._tracked, self._obstacles, self._now_s = tracked, obstacles, now_s
        self._scenario = tracked.progress.day.scenario
        self._timetable = timetable
        """The layout whose calls the turns name."""

    def proposal(self, best: Verdict, reallocated: bool, commit_s: float) -> Iterator[Proposal]:
        """Only the turns that cannot wait are ordered. The next step weighs the rest again."""
        day, routes = self._scenario.day, sorted(routes_at(self._scenario, self._obstacles))
        now = [turn for turn in best.turns if turn.time_s < commit_s and self._is_open(turn)]
        announced = not any(obstacle.stalled for obstacle in self._obstacles)
        orders: list[Order] = [
            ShortTurn(
                trip_id=self._trip_id(turn),
                stop_id=self._timetable.stop_id(turn.call),
                while_blocked=announced,
            )
            for turn in now
        ]
        words = [f"Turn {self._train(turn)} at {self._station(turn.call)}." for turn in now]
        if not now and not best.policy and not reallocated:
            until = day.moment((self._now_s + OVER_S) // 3600 * 3600)
            orders = [Reallocate(route_id=route_id, until=until) for route_id in routes]
        if not orders:
            return
        words += self._outlook([turn for turn in best.turns if turn.time_s >= commit_s])
        if not reallocated:
            words.append(
                "At each terminus, give a trip whose train is late to a spare one, and cancel it "
                f"if it cannot start within {LAPSE_S / 60:.0f} min."
            )
        step_s = self._scenario.settings.control.step_s
        first_s = min((turn.time_s for turn in now), default=commit_s)
        accept_by = day.moment(self._now_s + max((first_s - self._now_s) // step_s, 1) * step_s)
        saves_h = round(best.saves_s / 3600)
        yield Proposal(
            id=_identify(orders, day.moment(0)),
            route_id=routes[0],
            summary=" ".join((f"{self._cause()}.", *words)),
            accept_by=accept_by,
            saves_passenger_hours=saves_h,
            orders=orders,
            accepted=self._scenario.settings.control.recovery == "automatic",
        )

    def _is_open(self, turn: Turn) -> bool:
        """Whether the trip is one that can be given an order, and does not begin there."""
        progress = self._tracked.progress
        begins = BeginAt(turn.run, self._timetable.stop_sequence.item(turn.call))
        laid_out = turn.run in progress.scenario.network.run_index
        return laid_out and begins != progress.day.edit_of(turn.run, BeginAt)

    def _outlook(self, later: Sequence[Turn]) -> Iterator[str]:
        for station in dict.fromkeys(self._station(turn.call) for turn in later):
            times_s = [turn.time_s for turn in later if self._station(turn.call) == station]
            yield (
                f"Expect to turn {counted(len(times_s), 'more train')} at {station}, until about "
                f"{format_clock(max(times_s) % DAY_S)[:5]}."
            )
        if not later:
            yield "Let the trains that follow wait for the line."

    def _cause(self) -> str:
        stations, platforms = self._scenario.network.stations, self._timetable.platforms
        names = [stations[platforms[o.platform].station].name for o in self._obstacles]
        for obstacle, name in zip(self._obstacles, names, strict=True):
            if obstacle.stalled:
                return f"{obstacle.stalled} is stalled at {name}"
        return f"The line is blocked at {' and '.join(dict.fromkeys(names))}"

    def _trip_id(self, turn: Turn) -> str:
        return self._tracked.progress.scenario.network.trip_of(turn.run).id

    def _train(self, turn: Turn) -> str:
        last = self._timetable.first_call[self._timetable.trip[turn.call] + 1] - 1
        return f"{self._trip_id(turn)}, bound for {self._station(last)},"

    def _station(self, call: int | np.integer) -> str:
        return self._scenario.network.stations[self._timetable.station[call]].name


def _identify(orders: Sequence[Order], day: datetime) -> str:
    """The same orders get the same id, at every step and on every replica."""
    text = "\n".join((day.isoformat(), *(order.model_dump_json() for order in orders)))
    return hashlib.sha256(text.encode()).hexdigest()[:12]
