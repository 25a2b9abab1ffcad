"""Everything a controller may know about a metro. The actual demand is not part of it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import Any, Literal, TypeVar
from weakref import WeakKeyDictionary

from pydantic import ValidationError

from metrompc.models.arrays import Ints
from metrompc.models.errors import InputError
from metrompc.models.people.demand import Demand
from metrompc.models.people.inflow import Inflow
from metrompc.models.people.routing import Routing
from metrompc.models.railway.clock import ServiceDay
from metrompc.models.railway.network import Network, split_run
from metrompc.models.railway.places import trains_by_route
from metrompc.models.railway.timetable import Timetable
from metrompc.models.settings import Control, Settings, Train

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Note:
    """Something that the reader read, assumed or skipped, in a sentence."""

    kind: Literal["read", "assumed", "skipped"]
    text: str


def texts_of(notes: Iterable[Note], kind: str) -> list[str]:
    return [note.text for note in notes if note.kind == kind]


@dataclass(frozen=True, eq=False)
class Scenario:
    name: str
    settings: Settings
    timetable: Timetable
    """As it was read, the whole service day, whatever the period."""
    routing: Routing
    forecast: Demand
    notes: tuple[Note, ...] = ()
    published: "Scenario | None" = None
    """For a working day, the scenario as it was read."""
    agency_ids: bool = False
    """Whether a neighbouring day's trip goes by the agency's id, without its date."""
    retimed_from: Timetable | None = None
    """The timetable from before any retiming, which has the same calls as the published one."""

    @property
    def original_timetable(self) -> Timetable:
        """It sets the physical limits and the energy budget. Index it by `timetable.source`."""
        return self.retimed_from or self.origin.timetable

    @property
    def origin(self) -> "Scenario":
        """The scenario whose calls `timetable.source` counts."""
        return self.published or self

    def name_of(self, run: str) -> str:
        trip_id, day = split_run(run)
        return trip_id if self.agency_ids or day == self.day.date else run

    @property
    def network(self) -> Network:
        return self.timetable.network

    @property
    def day(self) -> ServiceDay:
        return self.timetable.network.day

    @cached_property
    def forecast_inflow(self) -> Inflow:
        return self.published.forecast_inflow if self.published else self.inflow(self.forecast)

    def train(self, call: int) -> Train:
        trains = self.settings.trains
        if not trains.routes:
            return trains
        return trains.on(self.network.trips[self.timetable.trip[call]].route_id)

    def trains(self, calls: Ints | slice = slice(None)) -> Train:
        """Each figure broadcasts like `calls`."""
        trains = self.settings.trains
        if not trains.routes:
            return trains
        return trains_by_route(trains, self.network, self.timetable.route[calls])

    def inflow(self, demand: Demand) -> Inflow:
        return Inflow(demand, self.routing, len(self.timetable.platforms), self.settings.transfers)

    def with_control(self, **changes: Any) -> "Scenario":
        """A copy with other `[control]` settings. A change to None is ignored."""
        given = {key: value for key, value in changes.items() if value is not None}
        try:
            control = Control.model_validate(self.settings.control.model_dump() | given)
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from error
        return replace(self, settings=self.settings.model_copy(update={"control": control}))


def once_per_scenario(work: Callable[[Scenario], _Result]) -> Callable[[Scenario], _Result]:
    """Does the work on the published scenario, and keeps the result for as long as that lives. So
    a result by call is indexed by `timetable.source`. It must not hold the scenario."""
    results: WeakKeyDictionary[Scenario, _Result] = WeakKeyDictionary()

    @wraps(work)
    def cached(scenario: Scenario) -> _Result:
        if (origin := scenario.origin) not in results:
            results[origin] = work(origin)
        return results[origin]

    return cached
