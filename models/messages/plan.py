"""What the controller answers."""

from enum import StrEnum
from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from metrompc.models.messages.orders import Order


class WarningCode(StrEnum):
    """The closed list of things that a step set aside, or accepted with doubt."""

    UNKNOWN_TRIP = "unknown_trip"
    UNKNOWN_STOP = "unknown_stop"
    UNKNOWN_PLATFORM = "unknown_platform"
    DUPLICATE_TRAIN = "duplicate_train"
    IMPOSSIBLE_JUMP = "impossible_jump"
    IMPOSSIBLE_TIME = "impossible_time"
    OUT_OF_ORDER = "out_of_order"
    OVER_CAPACITY = "over_capacity"
    STALE_TRAIN = "stale_train"
    TRAIN_STALLED = "train_stalled"
    TRACK_OVERFULL = "track_overfull"
    TRAIN_IDLE = "train_idle"
    SLOW_ZONE = "slow_zone"
    TRIP_DROPPED = "trip_dropped"
    TRIP_CUT_SHORT = "trip_cut_short"
    ORDER_IGNORED = "order_ignored"
    PART_FELL_BACK = "part_fell_back"
    SCHEDULER_LOST = "scheduler_lost"


class FallbackReason(StrEnum):
    DEADLINE = "deadline"
    SOLVER_FAILED = "solver_failed"
    REJECTED = "rejected"


class HoldReason(StrEnum):
    GAP_BEHIND = "gap_behind"
    CONNECTION = "connection"
    TRAIN_AHEAD = "train_ahead"
    SINGLE_TRACK = "single_track"
    TIMETABLE = "timetable"
    ORDER = "order"
    OVERDUE = "overdue"


class FeedState(StrEnum):
    LIVE = "live"
    EMPTY = "empty"
    STALE = "stale"


class _Reply(BaseModel):
    model_config = ConfigDict(frozen=True)


class PlanWarning(_Reply):
    code: WarningCode
    message: str
    trip_id: str | None = None


class Departure(_Reply):
    trip_id: str = Field(description="The one that its train reports, or else the trip's own.")
    vehicle_id: str | None = Field(default=None, description="Once a report has named it.")
    route_id: str | None = None
    direction_id: int | None = None
    stop_id: str
    stop_sequence: int
    arrival: AwareDatetime
    departure: AwareDatetime
    run_s: float | None = Field(default=None, description="To the next stop; null at the last.")
    delay_s: float = Field(default=0, description="Against the timetable; negative when early.")
    expected_load: int = Field(default=0, description="On leaving.")
    expected_left_behind: int = 0
    hold_s: float = Field(default=0, description="How long the train stays once it could leave.")
    hold_reason: HoldReason | None = None
    waits_for: str | None = Field(default=None, description="The trip that it is held for.")
    stale: bool = Field(default=False, description="The train is predicted, not reported.")


OBSERVE = "observe"
"""The controller of shadow mode. Its plans are forecasts, which nobody is to follow."""


class TripChange(_Reply):
    """How the orders in force change a trip that is not over."""

    trip_id: str
    route_id: str
    direction_id: int
    like_trip_id: str | None = Field(default=None, description="An added trip copies this one.")
    shift_s: int | None = Field(default=None, description="And runs this much later than it.")
    begins_at: str | None = Field(default=None, description="A stop.")
    ends_at: str | None = Field(default=None, description="The stop at which it turns short.")
    passes: list[str] = Field(default=[], description="The stops that it runs through.")
    wrong_track: list[tuple[str, str]] = Field(
        default=[], description="The stops between which it takes the other direction's track."
    )
    after_trip_id: str | None = Field(default=None, description="It gets the train of this trip.")
    lapsed: bool = Field(default=False, description="No train can start it in time.")


class Proposal(_Reply):
    """What the controller would do about a blocked line. Nothing changes until it is accepted."""

    id: str
    route_id: str
    summary: str
    accept_by: AwareDatetime = Field(description="Later, a train may have passed its turnback.")
    saves_passenger_hours: float = Field(
        description="Expected, if this and the turns that are to follow are made, against none."
    )
    orders: list[Order] = Field(description="What accepting it gives.")
    accepted: bool = Field(default=False, description='Under control.recovery = "automatic".')


class Plan(_Reply):
    step: int
    time: AwareDatetime
    source: Literal["optimised", "fallback"]
    reason: FallbackReason | None = Field(default=None, description="Why this is a fallback.")
    detail: str | None = Field(default=None, description="More about that reason.")
    controller: str = ""
    feed: FeedState = FeedState.LIVE
    warnings: list[PlanWarning] = []
    cancelled: list[str] = Field(default=[], description="Trips that an order has cancelled.")
    forecast_error_s: dict[int, float] = Field(
        default={},
        description="Under `observe`: the mean absolute error of recent forecasts of departures, "
        "by how many minutes ahead they were made.",
    )
    changes: list[TripChange] = []
    proposals: list[Proposal] = []
    departures: list[Departure] = Field(description="Every planned call, soonest first.")
