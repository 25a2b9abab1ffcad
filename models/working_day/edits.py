"""The ways in which a day can differ from its timetable.

An edit names a trip by its *run*, which is its id and its service date, like `T@2026-03-04`, and a
call by its `stop_sequence`. So it means the same under any layout, and on either side of midnight.
"""

from dataclasses import asdict, dataclass
from typing import Any, get_args

LAPSE_S = 600.0
"""Trains that start this late still catch up within the hour on a busy line, and carry people while
they do. Later ones would keep the line off its timetable for the rest of the peak."""


@dataclass(frozen=True)
class Schedule:
    """Give a trip the stops and times of a timetabled one, moved by `shift_s`. This adds the trip
    if the timetable lacks it."""

    run: str
    like: str
    shift_s: int = 0
    slot: str | None = None
    """The timetabled trip whose place among the trains it takes, if any."""


@dataclass(frozen=True)
class Withdraw:
    """The trip makes no more calls."""

    run: str
    notice: str | None = None
    """`cancelled` or `deleted`, if that is what the operator has said."""
    lapsed: bool = False
    """Whether that is because no train can start it within `LAPSE_S`."""


@dataclass(frozen=True)
class CutShort:
    """The trip ends at this stop, and everyone gets off."""

    run: str
    stop_sequence: int


@dataclass(frozen=True)
class BeginAt:
    """The trip leaves out the stops before this one."""

    run: str
    stop_sequence: int


@dataclass(frozen=True)
class Pass:
    """The train runs through this stop."""

    run: str
    stop_sequence: int


@dataclass(frozen=True)
class WrongTrack:
    """The train takes the other direction's track on leaving one stop, until it reaches another."""

    run: str
    stop_sequence: int
    to_sequence: int


@dataclass(frozen=True)
class TakeOver:
    """The trip goes to the train that ends another, which the timetable's next trip then loses."""

    run: str
    after: str
    turn_s: float | None = None
    """Given for a short turn; absent, the usual turnaround."""


@dataclass(frozen=True)
class Spare:
    """The train that ends the trip has no other to go to."""

    run: str


@dataclass(frozen=True)
class Assign:
    """The train that works the trip, and the trip id that it reports."""

    run: str
    vehicle_id: str | None = None
    trip_id: str | None = None
    start_time: str | None = None
    """As reported. It tells the trains of one trip in frequencies.txt apart."""


Edit = Schedule | Withdraw | CutShort | BeginAt | Pass | WrongTrack | TakeOver | Spare | Assign

_KINDS = {kind.__name__: kind for kind in get_args(Edit)}


def to_json(edit: Edit) -> dict[str, Any]:
    """The names of the classes and their fields are part of the stored state's format."""
    return {"kind": type(edit).__name__, **asdict(edit)}


def from_json(stored: dict[str, Any]) -> Edit:
    return _KINDS[stored["kind"]](**{key: stored[key] for key in stored.keys() - {"kind"}})
