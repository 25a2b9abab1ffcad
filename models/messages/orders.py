"""What a dispatcher may tell the controller. An order holds until it is revoked or runs out."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from metrompc.models.messages.measurement import Id, Message, Moment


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
    until: Moment | None = Field(default=None, description="Absent: until the order is revoked.")

    @model_validator(mode="after")
    def _runs_forwards(self) -> Self:
        for name in ("until", "expected_until"):
            end = getattr(self, name, None)
            if self.start is not None and end is not None and end <= self.start:
                raise ValueError(f"{name} must be after start")
        return self


class Block(_AtPlatform, _ForATime):
    """No train enters or leaves the platform; or none enters the section that follows it."""

    kind: Literal["block"] = "block"
    place: Literal["platform", "section"] = "platform"
    towards: Id | None = Field(
        default=None, description="The next stop, where the route branches. Absent: every branch."
    )
    expected_until: Moment | None = Field(
        default=None, description="A guess, for a block with no `until`. It does not end the block."
    )


class SpeedRestriction(_AtPlatform, _ForATime):
    """Limit the speed on the section that follows the platform."""

    kind: Literal["speed"] = "speed"
    until: Moment
    max_speed_kmh: float = Field(ge=5, le=400)


class Cancel(Message):
    """Withdraw a trip. If it is running, its passengers get off at its present or next stop."""

    kind: Literal["cancel"] = "cancel"
    trip_id: Id


class Surge(_ForATime):
    """Expect extra passengers at a station, evenly over the time given."""

    kind: Literal["surge"] = "surge"
    start: Moment
    until: Moment
    stop_id: Id = Field(description="A stop or a station.")
    passengers: float = Field(gt=0, le=1e6)


class Mode(Message):
    """Choose how a line is regulated."""

    kind: Literal["mode"] = "mode"
    route_id: Id
    mode: Literal["optimised", "timetable", "headway"]


class ShortTurn(Message):
    """End a trip at a turnback. Its riders get off, and its train goes back as an added trip."""

    kind: Literal["short_turn"] = "short_turn"
    trip_id: Id
    stop_id: Id = Field(description="A stop or a station.")
    while_blocked: bool = Field(
        default=False, description="The train goes on if every block is over before it gets there."
    )


class Skip(_ForATime):
    """Run one train through a station without stopping; or every train, if it is closed."""

    kind: Literal["skip"] = "skip"
    stop_id: Id = Field(description="A stop or a station.")
    trip_id: Id | None = Field(default=None, description="Absent: the station is closed.")
    route_id: Id | None = Field(default=None, description="Closes it for one route only.")
    direction_id: Annotated[int, Field(ge=0, le=1)] | None = None

    @model_validator(mode="after")
    def _names_one_thing(self) -> Self:
        closing = self.route_id, self.direction_id, self.start, self.until
        if self.trip_id is not None and any(value is not None for value in closing):
            raise ValueError("with trip_id, leave out route_id, direction_id, start and until")
        return self


class Extra(_AtPlatform):
    """Put another train into service, from a terminus or a turnback."""

    kind: Literal["extra"] = "extra"
    departure: Moment
    trip_id: Id | None = Field(default=None, description="Absent, one is made up.")


class Reallocate(Message):
    """Let a route's trips take spare trains, and cancel those that cannot start within ten minutes.
    A short turn implies this."""

    kind: Literal["reallocate"] = "reallocate"
    route_id: Id
    until: Moment


class SingleTrackWorking(_ForATime):
    """Work both directions over one track between two stations. If the other is blocked, its trains
    cross over at the first station and back at the second."""

    kind: Literal["single_track"] = "single_track"
    route_id: Id
    between: tuple[Id, Id] = Field(description="Two stops or stations, in either order.")


Order = Annotated[
    Hold
    | Block
    | SpeedRestriction
    | Cancel
    | Surge
    | Mode
    | ShortTurn
    | Skip
    | Extra
    | Reallocate
    | SingleTrackWorking,
    Field(discriminator="kind"),
]


def replaces(new: Order, old: Order) -> bool:
    """A line has one mode, and a trip turns at one place."""
    if isinstance(new, Mode) and isinstance(old, Mode):
        return new.route_id == old.route_id
    return isinstance(new, ShortTurn) and isinstance(old, ShortTurn) and new.trip_id == old.trip_id
