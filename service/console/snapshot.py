"""A network after its last step, in the terms that the console draws."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from fastapi import HTTPException

from metrompc.controller.state import Memory
from metrompc.controller.tracking.progress import Progress
from metrompc.models.messages.plan import Departure, Plan
from metrompc.models.railway.network import Station
from metrompc.models.scenario import Scenario
from metrompc.service.console.diagram import Diagram, Line, find_lines, lay_out
from metrompc.service.console.figure import Movements
from metrompc.service.console.loads import PAST_S, Loads, recall_loads
from metrompc.service.networks.view import NetworkView
from metrompc.service.store.records import StoredOrder


@dataclass(frozen=True, eq=False)
class Snapshot:
    network_id: str
    memory: Memory
    progress: Progress
    plan: Plan
    loads: Loads
    orders: list[StoredOrder]

    @property
    def scenario(self) -> Scenario:
        """The working day, laid out."""
        return self.progress.scenario

    @property
    def now_s(self) -> float:
        return self.memory.time_s

    @property
    def span_s(self) -> tuple[float, float]:
        horizon_s = self.scenario.settings.control.horizon_s
        return self.now_s - min(PAST_S, horizon_s), self.now_s + horizon_s

    @cached_property
    def lines(self) -> list[Line]:
        """Every line of the day, with those of its trips that are near."""
        near = self.scenario.network.lines
        return [
            line._replace(trips=near.get(line.route.id, {}).get(line.direction_id, []))
            for line in find_lines(self.scenario.origin.network)
        ]

    @cached_property
    def movements(self) -> Movements:
        """What happened, and then the plan."""
        timetable = self.scenario.timetable
        load, left_behind = np.full((2, len(timetable)), np.nan)
        for call in np.flatnonzero(~np.isnan(self.progress.times_s[1::2])).tolist():
            if known := self.loads.leaving.get((timetable.trip_id(call), timetable.stop_id(call))):
                counts = known.get(timetable.stop_sequence.item(call)) or max(known.values())
                _, load[call], left_behind[call] = counts
        return Movements(self.progress.times_s, load, left_behind)

    def calls_of(self, plan: Plan) -> Iterator[tuple[int, Departure]]:
        """A plan's departures, each with its call, if this working day has it."""
        timetable, progress = self.scenario.timetable, self.progress
        to_make = {
            timetable.network.trips[trip].id: iter(
                range(progress.next_event[trip] // 2, timetable.first_call[trip + 1])
            )
            for trip in np.flatnonzero(progress.live).tolist()
        }
        for entry in plan.departures:
            calls = to_make.get(entry.trip_id, ())
            call = next((call for call in calls if timetable.stop_id(call) == entry.stop_id), None)
            if call is not None:
                yield call, entry

    def diagram(self, line: Line) -> Diagram | None:
        """With the hours ahead laid out too, so that stations do not shift from step to step."""
        return lay_out(self.scenario.timetable, line.trips) if line.trips else None

    def station(self, place: str) -> Station:
        """For a stop's id or a station's. An order may name one that the timetable has lost."""
        network = self.scenario.network
        index = network.station_of(place)
        return Station(place, place) if index is None else network.stations[index]

    def clock(self, time_s: float) -> str:
        return f"{self.scenario.day.moment(round(time_s)):%H:%M:%S}"


def take_snapshot(view: NetworkView) -> Snapshot:
    if not view.network.is_current or (loads := recall_loads(view)) is None:
        raise HTTPException(409, "there is nothing to show yet; post a measurement first")
    return Snapshot(view.network.id, view.memory, view.progress, view.plan, loads, view.orders)
