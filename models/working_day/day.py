"""The working day as a value. `layout.lay_out` turns it into arrays."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import TypeVar

from metrompc.models.railway.clock import DAY_S
from metrompc.models.railway.network import Trip, split_run
from metrompc.models.scenario import Scenario
from metrompc.models.working_day.edits import Assign, Edit, Pass, Schedule, WrongTrack

OVER_S = 3 * 3600
"""This long after a trip's scheduled end, its id means its next run."""

_NIGHT_S = 23 * 3600, 4 * 3600

_Kind = TypeVar("_Kind", bound=Edit)


@dataclass(frozen=True, eq=False)
class WorkingDay:
    scenario: Scenario
    """With the timetable as it was published."""
    edits: tuple[Edit, ...] = ()

    def edited(self, edits: Iterable[Edit]) -> "WorkingDay":
        """An edit replaces an earlier one of its kind for the same trip, except that a trip may
        pass many stops, and take the wrong track more than once."""
        latest = {
            edit if isinstance(edit, Pass | WrongTrack) else (type(edit), edit.run): edit
            for edit in (*self.edits, *edits)
        }
        return replace(self, edits=tuple(latest.values()))

    def without(self, runs: Collection[str], *kinds: type[Edit]) -> "WorkingDay":
        """Undoes those trips' edits of these kinds, or of every kind."""
        kept = (e for e in self.edits if e.run not in runs or (kinds and type(e) not in kinds))
        return replace(self, edits=tuple(kept))

    @cached_property
    def by_run(self) -> dict[str, list[Edit]]:
        found: dict[str, list[Edit]] = {}
        for edit in self.edits:
            found.setdefault(edit.run, []).append(edit)
        return found

    def edit_of(self, run: str, kind: type[_Kind]) -> _Kind | None:
        for edit in self.by_run.get(run, ()):
            if isinstance(edit, kind):
                return edit
        return None

    def model_of(self, run: str) -> int | None:
        """The timetabled trip whose stops a trip has; None if this timetable lacks it."""
        schedule = self.edit_of(run, Schedule)
        return self.scenario.network.run_index.get(schedule.like if schedule else run)

    def whole_trip(self, run: str) -> Trip:
        """A trip with its working times, and all its stops whether or not it makes them."""
        model, schedule = self.model_of(run), self.edit_of(run, Schedule)
        if model is None:
            raise KeyError(run)
        trip = self.scenario.network.trips[model]
        return trip.shifted(schedule.shift_s) if schedule else trip

    def crossovers(self, edit: WrongTrack) -> tuple[str, str]:
        """The stops at which a train leaves its own track, and comes back to it."""
        trip = self.whole_trip(edit.run)
        stop_at = dict(zip(trip.stop_sequences, trip.stop_ids, strict=True))
        return stop_at[edit.stop_sequence], stop_at[edit.to_sequence]

    def new_run(self, stem: str) -> str:
        """A run for a trip that is to be added, with an id that no other has."""
        network, number = self.scenario.network, 1
        run = network.run_of(stem)
        while run in self.by_run or run in network.run_index:
            number += 1
            run = network.run_of(f"{stem}-{number}")
        return run

    def nearest_run(self, trip_id: str, time_s: float, on: date | None = None) -> str | None:
        """The timetabled run that an id means at a time, with a start date or without."""
        network = self.scenario.network

        def away_s(run: str) -> float:
            trip = network.trip_of(run)
            since_s = time_s - trip.arrivals_s[-1]
            return max(trip.departures_s[0] - time_s, since_s + (since_s > OVER_S) * 2 * DAY_S)

        near = (run for run in network.runs_called(trip_id) if self.may_be_dated(run, on))
        return min(near, key=away_s, default=None)

    def may_be_dated(self, run: str, on: date | None) -> bool:
        """Agencies disagree on the date of a trip that runs around midnight, so such a trip may go
        by the day on the other side of it."""
        if on is None or (days := (on - split_run(run)[1]).days) == 0:
            return True
        network = self.scenario.network
        trip = network.trips[index := network.run_index[run]]
        start_s = network.start_clock_s(index)
        end_s = start_s + trip.arrivals_s[-1] - trip.start_s
        return (days == 1 and end_s >= _NIGHT_S[0]) or (days == -1 and start_s < _NIGHT_S[1])

    def find(self, trip_id: str, time_s: float) -> str | None:
        """The run of the train that last reported this id, or else of the trip that has it."""
        return self._named.get(trip_id) or self.nearest_run(trip_id, time_s)

    @cached_property
    def run_of_vehicle(self) -> dict[str, str]:
        """The run that each vehicle was last seen to work."""
        return {e.vehicle_id: e.run for e in self.edits if isinstance(e, Assign) and e.vehicle_id}

    def published_as(self, run: str) -> int | None:
        """The timetabled trip against which a trip is late or early: the one whose id its train
        reports, if that goes the same way, or else itself. None for a trip that was added."""
        network, assigned = self.scenario.network, self.edit_of(run, Assign)
        if assigned and assigned.trip_id and assigned.trip_id != split_run(run)[0]:
            trip = self.whole_trip(run)
            named = network.run_index.get(
                self.nearest_run(assigned.trip_id, trip.departures_s[0]) or ""
            )
            if named is not None and network.trips[named].line == trip.line:
                return named
        return network.run_index.get(run)

    @cached_property
    def _named(self) -> dict[str, str]:
        known = [edit for edit in self.edits if self.model_of(edit.run) is not None]
        timetabled = self.scenario.network.run_index
        added = {split_run(e.run)[0]: e.run for e in known if e.run not in timetabled}
        return added | {e.trip_id: e.run for e in known if isinstance(e, Assign) and e.trip_id}
