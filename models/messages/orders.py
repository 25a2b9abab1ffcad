"""What a dispatcher may tell the controller. An order holds until it is revoked or runs out."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.messages.measurement import Id, Message, Moment


class Hold(Message):
    """Keep a train at a stop until a time."""

    kind: Literal["hold"] = "hold"
    trip_id: Id
    stop_id: Id | None = Field(default=None, description="Absent: its present or next stop.")
    until: Moment


class _AtPlatform(Message):
    route_id: Id
    direction_id: Annotated[int, Field(ge=0, le=1)]
    stop_id: Id = Field(description="A stop or a station.")


class _ForATime(Message):
    start: Moment | None = Field(default=None, description="Absent: from now.")
    until: Moment

    @model_validator(mode="after")
    def _runs_forwards(self) -> Self:
        if self.start is not None and self.until <= self.start:
            raise ValueError("until must be after start")
        return self


class Block(_AtPlatform, _ForATime):
    """No train enters or leaves the platform; or none enters the section that follows it."""

    kind: Literal["block"] = "block"
    place: Literal["platform", "section"] = "platform"


class SpeedRestriction(_AtPlatform, _ForATime):
    """Limit the speed on the section that follows the platform."""

    kind: Literal["speed"] = "speed"
    max_speed_kmh: float = Field(ge=5, le=400)


class Cancel(Message):
    """Withdraw a trip. If it is running, its passengers get off at its present or next stop."""

    kind: Literal["cancel"] = "cancel"
    trip_id: Id


class Surge(_ForATime):
    """Expect extra passengers at a station, evenly over the time given."""

    kind: Literal["surge"] = "surge"
    start: Moment
    stop_id: Id = Field(description="A stop or a station.")
    passengers: float = Field(gt=0, le=1e6)


class Mode(Message):
    """Choose how a line is regulated."""

    kind: Literal["mode"] = "mode"
    route_id: Id
    mode: Literal["optimised", "timetable", "headway"]


Order = Annotated[
    Hold | Block | SpeedRestriction | Cancel | Surge | Mode, Field(discriminator="kind")
]
