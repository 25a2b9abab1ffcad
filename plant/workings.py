"""The day that the plant's trains run, as the plans' `changes` amend it. It knows no simulator."""

from collections.abc import Iterator, Mapping

from metrompc.models.messages.plan import Plan, TripChange
from metrompc.models.scenario import Scenario
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.edits import (
    BeginAt,
    CutShort,
    Edit,
    Pass,
    Schedule,
    TakeOver,
    Withdraw,
    WrongTrack,
)
from metrompc.models.working_day.layout import lay_out
from metrompc.models.working_day.ordered import carried_out


class Workings:
    """A trip keeps its index from one layout to the next, though its calls may not."""

    def __init__(self, truth: WorkingDay, reported_ids: Mapping[str, str]) -> None:
        self._truth = self.day = truth
        self._reported_ids = reported_ids
        self._changes: list[Edit] = []
        self._added: dict[str, Schedule] = {}

    def follow(self, plan: Plan, made: Mapping[str, int], now_s: float) -> Scenario | None:
        """The day laid out anew, if the plan changes it. `made` is as for `carried_out`."""
        if not plan.changes and not self._changes:
            return None
        done = carried_out(self.day, self._changes, made, now_s)
        runs = self._runs_by_id(plan, made)
        asked = (edit for change in plan.changes for edit in self._edits(change, runs, made))
        changes = list(dict.fromkeys((*asked, *done)))
        if set(changes) == set(self._changes):
            return None
        self._changes = changes
        current = {edit.run: edit for edit in changes if isinstance(edit, Schedule)}
        self._added |= current
        recalled = map(Withdraw, sorted(self._added.keys() - current.keys()))
        self.day = self._truth.edited((*self._added.values(), *changes, *recalled))
        return lay_out(self.day)

    def _runs_by_id(self, plan: Plan, made: Mapping[str, int]) -> dict[str, str]:
        """A train under way goes by the id that it reports."""
        scenario = self._truth.scenario
        added = (scenario.network.run_of(c.trip_id) for c in plan.changes if c.like_trip_id)
        runs = (*scenario.network.runs, *self.day.by_run, *added)
        waiting = {scenario.name_of(run): run for run in runs if run not in made}
        return waiting | {self._reported_ids.get(r, scenario.name_of(r)): r for r in made}

    def _edits(
        self, change: TripChange, runs: Mapping[str, str], made: Mapping[str, int]
    ) -> Iterator[Edit]:
        network = self._truth.scenario.network
        like = network.run_of(change.like_trip_id or "")
        if (run := runs.get(change.trip_id)) is None:
            return
        if like in network.run_index:
            yield Schedule(run, like, change.shift_s or 0)
            trip = network.trip_of(like)
        elif self.day.model_of(run) is not None:
            trip = self.day.whole_trip(run)
        else:
            return
        stops = zip(trip.stop_ids, trip.stop_sequences, strict=True)
        sequence = dict(reversed(list(stops)))
        if change.ends_at in sequence:
            yield CutShort(run, sequence[change.ends_at])
        yield from (Pass(run, sequence[stop]) for stop in change.passes if stop in sequence)
        for start, end in (ends for ends in change.wrong_track if set(ends) <= sequence.keys()):
            first = trip.stop_ids.index(start)
            last = first + (*trip.stop_ids[first:], end).index(end)
            yield from (WrongTrack(run, sequence[start], n) for n in trip.stop_sequences[last:][:1])
        if run in made:
            return
        if change.lapsed:
            yield Withdraw(run, lapsed=True)
        if change.begins_at in sequence:
            yield BeginAt(run, sequence[change.begins_at])
        if after := runs.get(change.after_trip_id or ""):
            turn_s = self._truth.scenario.settings.turnbacks.turn_s if change.like_trip_id else None
            yield TakeOver(run, after, turn_s)
