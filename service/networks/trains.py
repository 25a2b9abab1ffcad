"""Each running train's place and next instruction: the plan in brief, for cabs and displays."""

from typing import Literal

from pydantic import AwareDatetime, BaseModel, Field

from metrompc.formats.realtime.writing import trip_updates
from metrompc.models.messages.plan import Departure, HoldReason, WarningCode
from metrompc.service.networks.replies import Reply
from metrompc.service.networks.view import NetworkView


class Train(BaseModel):
    """A field that is null, or has its default, is left out."""

    trip_id: str
    vehicle_id: str | None = None
    route_id: str
    direction_id: int
    status: Literal["stopped_at", "in_transit_to"]
    stop_id: str
    arrival: AwareDatetime | None = Field(default=None, description="Until the train is there.")
    departure: AwareDatetime
    run_s: int | None = Field(default=None, description="To the stop after.")
    delay_s: int
    hold_s: int = 0
    hold_reason: HoldReason | None = None
    waits_for: str | None = None
    stale: bool = False
    stalled: bool = False


class Trains(BaseModel):
    step: int
    time: AwareDatetime
    trains: list[Train]


def trip_updates_of(view: NetworkView) -> Reply:
    left, time_s = view.progress, view.memory.time_s
    return Reply(trip_updates(left.day, left.timetable, left.next_event, left.times_s, time_s))


def trains_of(view: NetworkView) -> Trains:
    """Those on a trip, and those that were reported on their way to one."""
    progress, plan = view.progress, view.plan
    network, timetable = progress.scenario.network, progress.timetable
    next_calls: dict[str, Departure] = {call.trip_id: call for call in reversed(plan.departures)}
    stalled = {w.trip_id for w in plan.warnings if w.code is WarningCode.TRAIN_STALLED}
    trains = []
    for index in progress.live.nonzero()[0].tolist():
        trip, event = network.trips[index], progress.next_event.item(index)
        if (call := next_calls.get(trip.id)) and (
            event > 2 * timetable.first_call[index] or trip.vehicle_id
        ):
            stands = event % 2 == 1 and not timetable.passes[event // 2]
            trains.append(
                Train(
                    trip_id=trip.id,
                    vehicle_id=trip.vehicle_id,
                    route_id=trip.route_id,
                    direction_id=trip.direction_id,
                    status="stopped_at" if stands else "in_transit_to",
                    stop_id=call.stop_id,
                    arrival=None if stands else call.arrival,
                    departure=call.departure,
                    run_s=None if call.run_s is None else round(call.run_s),
                    delay_s=round(call.delay_s),
                    hold_s=round(call.hold_s),
                    hold_reason=call.hold_reason,
                    waits_for=call.waits_for,
                    stale=call.stale,
                    stalled=trip.id in stalled,
                )
            )
    trains.sort(key=lambda train: (train.route_id, train.direction_id, train.trip_id))
    return Trains(step=plan.step, time=plan.time, trains=trains)
