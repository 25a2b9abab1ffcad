"""A network after its last step, in the terms that the console draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.state import State
from controller.tracking.positions import known_times
from models.messages.plan import Plan
from models.railway.network import Station
from models.scenario import Scenario
from service.console.diagram import Diagram, Line, find_lines, lay_out
from service.console.figure import Movements
from service.console.loads import PAST_S, Loads, recall_loads
from service.networks.days import Day
from service.networks.view import NetworkView
from service.store.records import StoredOrder

_HOUR_S = 3600


@dataclass(frozen=True, eq=False)
class Snapshot:
    network_id: str
    day: Day
    state: State
    plan: Plan
    loads: Loads
    orders: list[StoredOrder]

    @property
    def scenario(self) -> Scenario:
        return self.day.scenario

    @property
    def span_s(self) -> tuple[float, float]:
        horizon_s = self.scenario.settings.control.horizon_s
        return self.state.time_s - min(PAST_S, horizon_s), self.state.time_s + horizon_s

    @cached_property
    def lines(self) -> list[Line]:
        return find_lines(self.scenario.network)

    @cached_property
    def movements(self) -> Movements:
        """What happened, and then the plan."""
        timetable, positions = self.scenario.timetable, self.state.positions
        times_s = known_times(timetable, positions)
        # The state keeps times for a cancelled trip, so that it can be reinstated.
        for trip_id in self.plan.cancelled:
            name = self.day.names.nearest(trip_id, self.plan.time)
            trip = timetable.network.trip_index[name]
            calls = timetable.calls_of(trip)
            times_s[max(positions.seen_event[trip] + 1, 2 * calls.start) : 2 * calls.stop] = np.nan
        return Movements(times_s, self.loads.load, self.loads.left_behind)

    def diagram(self, line: Line) -> Diagram | None:
        """Laid out for whole hours of service, so that stations do not shift from step to step."""
        trips, timetable = self.scenario.network.trips, self.scenario.timetable
        start_s, end_s = (edge_s // _HOUR_S * _HOUR_S for edge_s in self.span_s)
        moving = set(timetable.trip[np.flatnonzero(self.movements.times_s > start_s) // 2].tolist())
        shown = [
            trip
            for trip in line.trips
            if trip in moving
            or (
                trips[trip].arrivals_s[0] < end_s + _HOUR_S and trips[trip].arrivals_s[-1] > start_s
            )
        ]
        return lay_out(timetable, shown) if shown else None

    def station(self, place: str) -> Station:
        """For a stop's id or a station's. An order may name one that the timetable has lost."""
        network = self.scenario.network
        index = network.station_index.get(network.station_of_stop.get(place, place))
        return Station(place, place) if index is None else network.stations[index]

    def clock(self, time_s: float) -> str:
        return f"{self.scenario.day.moment(round(time_s)):%H:%M:%S}"


def take_snapshot(view: NetworkView) -> Snapshot | None:
    """None before the first step."""
    loads = recall_loads(view)
    if loads is None or view.state is None or view.plan is None:
        return None
    return Snapshot(view.network.id, view.network.day, view.state, view.plan, loads, view.orders)
