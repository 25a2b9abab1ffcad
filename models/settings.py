"""The sections of a scenario file that describe operation and control, with their defaults."""

from datetime import time
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from metrompc.models.arrays import Bools, Figure, Floats
from metrompc.models.railway.clock import parse_clock

ON_TIME_S = (-60.0, 120.0)
"""How early and how late a departure may be, and count as on time."""
USUAL_MAX_LATE_S = 90
"""What `init` writes. It leaves half a minute for a train to slip and be on time."""
RETIMED_MAX_LATE_S = 75
"""What `retime` writes. Its timetable has less time to recover, so slips add up: at 90, only 92% of
Bengaluru's departures are on time, and at 60 live control gained half as much."""


def _seconds_of_day(value: object) -> int:
    if isinstance(value, time):
        return value.hour * 3600 + value.minute * 60 + value.second
    return parse_clock(str(value))


Clock = Annotated[int, BeforeValidator(_seconds_of_day)]
Name = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Direction = Annotated[int, Field(ge=0, le=1)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Period(Section):
    """When passengers enter."""

    start: Clock = 7 * 3600
    end: Clock = 9 * 3600

    @model_validator(mode="after")
    def _runs_forwards(self) -> Self:
        if self.end <= self.start:
            raise ValueError('end must be after start; write times past midnight like "25:00"')
        return self

    def holds(self, times_s: Floats) -> Bools:
        return (times_s >= self.start) & (times_s < self.end)


class Train(Section):
    """Wang 2015 Table 3, with the air resistance of Wang 2013b."""

    capacity: Positive = 1500
    mass_kg: Positive = 199_000
    passenger_mass_kg: NonNegative = 60
    acceleration_m_s2: Positive = 0.8
    braking_m_s2: Positive = 0.8
    recovery: Share = 0.4
    resistance: tuple[NonNegative, NonNegative, NonNegative] = (0.012, 5.049e-4, 8.521)
    """k1 in m/s², k2 in 1/s and k3 in N s²/m²."""
    dwell_base_s: NonNegative = 4.002
    dwell_per_alighting_s: NonNegative = 0.047
    dwell_per_boarding_s: NonNegative = 0.051
    dwell_crowding_s: NonNegative = 1e-6
    doors: Annotated[int, Field(gt=0)] | None = None
    """Switches on the cubic crowding term of the dwell time."""


class Trains(Train):
    routes: dict[Name, Train] = Field(default_factory=dict)
    """A route's own train. What it leaves out is as for the others."""

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, given: object) -> object:
        if not isinstance(given, dict) or not isinstance(given.get("routes"), dict):
            return given
        usual = {key: value for key, value in given.items() if key in Train.model_fields}
        routes = given["routes"].items()
        return given | {"routes": {r: usual | t if isinstance(t, dict) else t for r, t in routes}}

    def on(self, route_id: str) -> Train:
        return self.routes.get(route_id, self)


class AtPlatforms(Section):
    """A station's platforms, or those of one route or direction."""

    station: Name
    route: Name | None = None
    direction: Direction | None = None


class OnSections(Section):
    """From a station to the next, one way, for every route or for one."""

    start: Name = Field(alias="from")
    to: Name
    route: Name | None = None


Duration = Annotated[float, Field(ge=0, le=7200)]


def _refuse_crossed(least_s: float | None, most_s: float | None, what: str) -> None:
    if least_s is not None and most_s is not None and least_s > most_s:
        raise ValueError(f"min_{what}_s must not exceed max_{what}_s")


class Measured(Section):
    trains: Annotated[int, Field(ge=0)] | None = None
    """How many an entry was measured from. A new calibration replaces those that say."""


class PlatformLimits(AtPlatforms, Measured):
    min_dwell_s: Duration | None = None
    max_dwell_s: Duration | None = None
    min_headway_s: Duration | None = None
    min_turnaround_s: Duration | None = None

    @model_validator(mode="after")
    def _leave_room(self) -> Self:
        _refuse_crossed(self.min_dwell_s, self.max_dwell_s, "dwell")
        return self


class SectionLimits(OnSections, Measured):
    min_run_s: Annotated[Duration, Field(ge=1)] | None = None
    max_run_s: Annotated[Duration, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _leave_room(self) -> Self:
        _refuse_crossed(self.min_run_s, self.max_run_s, "run")
        return self


class Limits(Section):
    min_dwell_s: NonNegative = 30
    max_dwell_s: Positive = 150
    min_headway_s: NonNegative = 90
    min_turnaround_s: NonNegative = 120
    run_time_factor: tuple[Positive, Positive] = (0.95, 1.2)
    max_early_s: NonNegative = 60
    max_late_s: NonNegative | None = None
    """How far behind the timetable `journey` may choose to run. With it, no train is advised to
    leave earlier than counts as on time."""
    never_early_above_s: NonNegative = 600
    """Where a route's trains are further apart than this, people go by the timetable."""
    section_trains: Annotated[int, Field(ge=1, le=100)] = 2
    """The most trains between two stations, on one track."""
    platforms: tuple[PlatformLimits, ...] = ()
    sections: tuple[SectionLimits, ...] = ()
    """A place's own least dwell or run holds even where the timetable allows less."""

    @model_validator(mode="after")
    def _leave_room(self) -> Self:
        _refuse_crossed(self.min_dwell_s, self.max_dwell_s, "dwell")
        if not self.run_time_factor[0] <= 1 <= self.run_time_factor[1]:
            raise ValueError("run_time_factor must lie around 1, like [0.95, 1.2]")
        return self


class Transfers(Section):
    """Walking: Wang 2015 (4), (7), (8) and (10)."""

    walk_s: NonNegative = 60
    walk_per_passenger_s: NonNegative = 0
    spread_s: NonNegative = 60
    spread_per_passenger_s: NonNegative = 0
    walk_in_s: NonNegative = 0
    walk_in_per_flow_s: NonNegative = 0
    """Added to the walk in for each passenger a second heading for the platform."""
    walk_out_s: NonNegative = 0
    walk_out_per_passenger_s: NonNegative = 0
    change_penalty_s: NonNegative = 60
    """How much longer a journey people accept to avoid a change. It steers route choice only."""

    def span_s(self, walk_s: Figure, people: Figure) -> tuple[Figure, Figure]:
        """How long the first and the last of a group take over a walk."""
        walk_s = walk_s + self.walk_per_passenger_s * people
        spread_s = np.minimum(self.spread_s + self.spread_per_passenger_s * people, 2 * walk_s)
        return walk_s - spread_s / 2, walk_s + spread_s / 2


class Line(Section):
    route: Name
    direction: Direction


class LineShare(Line):
    share: Share


class Split(Section):
    """Overrides the shortest path for the people at `station` who are bound for `destination`."""

    station: Name
    destination: Name
    arriving_on: Line | None = None
    """The line they arrive on; absent for those who enter from the street."""
    to: tuple[LineShare, ...]

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        if abs(sum(line.share for line in self.to) - 1) > 1e-6:
            raise ValueError("the shares must add up to 1")
        return self


class Incident(Line):
    station: Name
    at: Clock
    duration_s: Positive


class Turnbacks(Section):
    """Where trains can turn, either way, besides the ends of a route."""

    turn_s: Annotated[float, Field(ge=0, le=3600)] = 180
    """From leaving one platform, emptied, to arriving at the opposite one."""
    stations: dict[Name, tuple[Name, ...]] = Field(default_factory=dict)
    """By route."""


class SingleTrack(Section):
    """Everything between two stations is one track, which trains use both ways."""

    between: tuple[Name, Name]
    release_s: Duration = 0
    """From one train's leaving it to an opposing train's entering it."""


class Blockage(Section):
    """No train enters the section, and one that is in it goes on. Only the plant reads these."""

    route: Name
    between: tuple[Name, Name]
    directions: Annotated[tuple[Direction, ...], Field(min_length=1)] = (0, 1)
    at: Clock
    duration_s: Annotated[float, Field(gt=0, le=86_400)]
    announced_s: Annotated[float, Field(gt=0, le=86_400)] | None = None
    """The control room's guess at the whole duration."""
    single_track: tuple[Name, Name] | None = None
    """The stations between which the dispatcher then works the open track both ways."""


class Spread(Measured):
    seconds: Annotated[tuple[Annotated[float, Field(ge=-7200, le=7200)], ...], Field(min_length=1)]
    """Equally likely times."""


class RecordedAt(AtPlatforms, Spread):
    pass


class RecordedRun(OnSections, Spread):
    pass


class Recorded(Section):
    """How the trains really run, without their holds."""

    movements: Annotated[str, Field(min_length=1)] | None = None
    """A file of real trains, for the report to draw."""
    notes: tuple[str, ...] = ()
    waiting_routes: tuple[Name, ...] = ()
    """Their trains wait for the timetable. The others leave a stop as soon as they can."""
    extras: Share = 0
    """Where the timetable's even gaps lack a trip, the chance that a train runs all the same."""
    starts: tuple[RecordedAt, ...] = ()
    """Against the timetable."""
    dwells: tuple[RecordedAt, ...] = ()
    runs: tuple[RecordedRun, ...] = ()


class Weights(Section):
    """What a second costs a passenger, against a second on board."""

    waiting: NonNegative = 1
    on_board: NonNegative = 1
    transfer: NonNegative = 1
    left_behind: NonNegative = 6
    reserve: NonNegative = 0.72
    """A second's lateness at a bottleneck with an hour of peak left, per place on a train."""


class Control(Section):
    controller: str = "journey"
    solver: Literal["auto", "cbc", "highs"] = "auto"
    """`auto` is CBC, except for a step that is split into parts."""
    step_s: Annotated[float, Field(ge=5)] = 120
    horizon_s: Annotated[float, Field(ge=60, le=7200)] = 1500
    deadline_s: Annotated[float, Field(gt=0, le=3600)] | None = None
    """For a whole step. Absent, it is chosen from the size of the network."""
    energy_budget: Positive = 1
    """Traction energy allowed, as a multiple of the timetable's."""
    energy_price: NonNegative | None = None
    """Passenger-seconds that a kWh is worth. Replaces the budget."""
    weights: Weights = Weights()
    recovery: Literal["propose", "automatic", "off"] = "propose"
    """What `journey` does about a blocked line, beyond timing the trains."""
    max_hold_s: NonNegative = 60
    """The cap on each hold of the `headway` controller."""
    part_calls: Annotated[int, Field(ge=20)] = 1000
    """The most calls that `journey` plans as one problem."""
    cycles: Annotated[int, Field(ge=1, le=30)] = 5
    """How many trains `liu2023` plans at each platform."""


class Settings(Section):
    period: Period = Period()
    trains: Trains = Trains()
    limits: Limits = Limits()
    transfers: Transfers = Transfers()
    splits: tuple[Split, ...] = ()
    turnbacks: Turnbacks = Turnbacks()
    single_track: tuple[SingleTrack, ...] = ()
    incident: Incident | None = None
    blockages: tuple[Blockage, ...] = ()
    recorded: Recorded | None = None
    control: Control = Control()
