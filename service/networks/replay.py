"""Runs recorded measurements and orders through a controller again.

The trains in a history did what the recorded plans told them. So a replay shows what another
controller would have said at each step, not what would have come of it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from controller.state import State
from models.errors import InputError
from models.messages.plan import Plan, WarningCode
from service.networks.days import Days
from service.networks.stepping import from_checkpoint, step_on_day
from service.store.records import StepRecord


@dataclass(frozen=True)
class Replayed:
    recorded: Plan
    plan: Plan
    warm: bool
    """False while the state that came before the history is unknown."""

    @property
    def same(self) -> bool:
        ours, theirs = (
            p.model_dump_json(include={"departures"}) for p in (self.plan, self.recorded)
        )
        return ours == theirs

    @property
    def shifts_s(self) -> list[float]:
        """How much later each departure is than it was in the recorded plan."""
        was = {(call.trip_id, call.stop_sequence): call for call in self.recorded.departures}
        return [
            (call.departure - before.departure).total_seconds()
            for call in self.plan.departures
            if (before := was.get((call.trip_id, call.stop_sequence)))
        ]


def replay(days: Days, history: Iterable[StepRecord]) -> Iterator[Replayed]:
    state: State | None = None
    warm, previous = True, 0
    for record in history:
        if record.step != previous + 1:
            state, warm = None, False
        if not warm and record.checkpoint:
            state, warm = from_checkpoint(record.checkpoint), True
        day, previous = days.on(record.service_date), record.step
        state, plan = step_on_day(day, state, record.measurement, record.orders, record.pinned)
        if 0 < len(record.measurement.trains) == _unknown(plan) > _unknown(record.plan):
            raise InputError(
                f"step {record.step}: the scenario has none of its trains; "
                "give the scenario under which the history was recorded"
            )
        yield Replayed(record.plan, plan.model_copy(update={"step": record.step}), warm)


def _unknown(plan: Plan) -> int:
    return sum(warning.code is WarningCode.UNKNOWN_TRIP for warning in plan.warnings)
