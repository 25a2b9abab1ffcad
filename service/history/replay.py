"""Runs recorded measurements and orders through a controller again.

The trains in a history did what the recorded plans told them. So a replay shows what another
controller would have said at each step, not what would have come of it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from metrompc.controller.state import State
from metrompc.controller.step import step
from metrompc.models.errors import InputError
from metrompc.models.messages.plan import Plan, WarningCode
from metrompc.service.networks.days import Days
from metrompc.service.networks.orders import for_controller
from metrompc.service.networks.stepping import from_checkpoint
from metrompc.service.store.records import StepRecord

_NEWER = {"vehicle_id", "route_id", "direction_id", "run_s"}


@dataclass(frozen=True)
class Replayed:
    recorded: Plan
    plan: Plan
    warm: bool
    """False while the state that came before the history is unknown."""

    @property
    def same(self) -> bool:
        """In the fields that the recording has, since an older release wrote fewer."""
        first = self.recorded.departures[:1]
        newer = _NEWER if first and first[0].route_id is None else set()
        ours, theirs = (
            [call.model_dump_json(exclude=newer) for call in plan.departures]
            for plan in (self.plan, self.recorded)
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
        moment, previous = record.measurement.time, record.step
        scenario = days.for_step(moment, record.service_date if record.pinned else None)
        if not warm and record.checkpoint:
            state, warm = from_checkpoint(record.checkpoint, days.on(record.service_date)), True
        state, plan = step(
            scenario, state, record.measurement, for_controller(record.orders, moment)
        )
        if 0 < len(record.measurement.trains) == _unknown(plan) > _unknown(record.plan):
            raise InputError(
                f"step {record.step}: the scenario has none of its trains; "
                "give the scenario under which the history was recorded"
            )
        yield Replayed(record.plan, plan.model_copy(update={"step": record.step}), warm)


def _unknown(plan: Plan) -> int:
    unknown = WarningCode.UNKNOWN_TRIP, WarningCode.UNKNOWN_STOP
    return sum(warning.code in unknown for warning in plan.warnings)
