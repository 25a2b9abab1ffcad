"""What a dispatch system reports."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    model_validator,
)

MAX_TRAINS = 5_000
MAX_PLATFORMS = 20_000
MAX_STOPS = 500


def _not_a_number(value: object) -> object:
    if isinstance(value, int | float) or (isinstance(value, str) and ":" not in value):
        raise ValueError("write the time in RFC 3339, like 2026-03-04T07:30:00+08:00")
    return value


def _in_range(moment: AwareDatetime) -> AwareDatetime:
    if not 1971 <= moment.year <= 2999:
        raise ValueError("the year must be from 1971 to 2999")
    return moment


Moment = Annotated[AwareDatetime, BeforeValidator(_not_a_number), AfterValidator(_in_range)]
Id = Annotated[str, Field(min_length=1, max_length=256)]
Count = Annotated[float, Field(ge=0, le=1e7, allow_inf_nan=False, strict=True)]


class Message(BaseModel):
    """A body that users send. An unknown field is refused, since it is usually a misspelling."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class NamesTrip(Message):
    trip_id: Id | None = Field(
        default=None,
        description="A train needs none if it has `vehicle_id`, `route_id` and `direction_id`.",
    )
    route_id: Id | None = Field(
        default=None, description="With `direction_id`, places a train that has an unknown trip id."
    )
    direction_id: Annotated[int, Field(ge=0, le=1)] | None = None
    start_date: date | None = Field(
        default=None, description="The trip's service date. Absent, its nearest run is meant."
    )
    start_time: Annotated[str, Field(pattern=r"^[0-9]{1,2}:[0-5][0-9]:[0-5][0-9]$")] | None = Field(
        default=None, description="When the trip is timetabled to start, like 25:10:00."
    )


class TrainReport(NamesTrip):
    vehicle_id: Id | None = Field(default=None, description="Follows a train from trip to trip.")
    stop_id: Id = Field(
        description="Where the train stands, or the stop it is heading for: a station, or any of "
        "its platforms."
    )
    stop_sequence: Annotated[int, Field(ge=0)] | None = Field(
        default=None, description="Settles a stop that the trip visits twice."
    )
    status: Literal["stopped_at", "in_transit_to"]
    since: Moment | None = Field(
        default=None, description="When the train arrived, or left the previous stop."
    )
    seen_at: Moment | None = Field(
        default=None, description="When the position was last measured, if before `time`."
    )
    inferred: StrictBool = Field(
        default=False,
        description="The position comes from predicted times, so it cannot move a train back.",
    )
    load: Count | None = None
    counted_at: Moment | None = Field(default=None, description="For a count that comes late.")

    @model_validator(mode="after")
    def _says_which_train(self) -> Self:
        if self.trip_id is None and None in (self.vehicle_id, self.route_id, self.direction_id):
            raise ValueError("give trip_id, or else vehicle_id, route_id and direction_id")
        return self


class Call(Message):
    stop_id: Id
    stop_sequence: Annotated[int, Field(ge=0)] | None = Field(
        default=None, description="Settles a stop that the trip visits twice."
    )


class TripNotice(NamesTrip):
    """What the operator says of a trip, whether or not it has a train yet."""

    trip_id: Id
    status: Literal["scheduled", "cancelled", "deleted", "added"] = "scheduled"
    skipped: list[Call] = Field(default=[], max_length=MAX_STOPS)
    like: Id | None = Field(
        default=None, description="The timetabled trip that an added one copies."
    )
    stop_ids: list[Id] = Field(
        default=[], max_length=MAX_STOPS, description="The stops ahead, if the timetable lacks it."
    )
    departure: Moment | None = Field(
        default=None, description="When an added trip leaves the first of its stops."
    )


class PlatformReport(Message):
    stop_id: Id
    route_id: Id
    direction_id: Annotated[int, Field(ge=0, le=1)]
    waiting: Count | None = Field(
        default=None, description="Everyone on the platform, also where routes share it."
    )
    counted_at: Moment | None = Field(default=None, description="For a count that comes late.")


class Measurement(Message):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "time": "2026-03-04T07:30:00+08:00",
                    "trains": [
                        {
                            "trip_id": "9-U21",
                            "stop_id": "FTDDJ",
                            "status": "in_transit_to",
                            "since": "2026-03-04T07:28:41+08:00",
                            "load": 1240,
                        }
                    ],
                    "platforms": [
                        {"stop_id": "QLZ", "route_id": "9", "direction_id": 0, "waiting": 620}
                    ],
                }
            ]
        }
    )

    time: Moment
    trains: list[TrainReport] = Field(default=[], max_length=MAX_TRAINS)
    platforms: list[PlatformReport] = Field(default=[], max_length=MAX_PLATFORMS)
    trips: list[TripNotice] = Field(
        default=[],
        max_length=MAX_TRAINS,
        description="They replace the earlier notices of their routes.",
    )
    complete: StrictBool | Annotated[list[Id], Field(max_length=MAX_TRAINS)] = Field(
        default=False,
        description="Every running train is in `trains`, so a trip that has none is dropped. A "
        "list of route ids says so for those routes alone.",
    )
