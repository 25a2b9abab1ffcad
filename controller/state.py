"""What the controller remembers from one step to the next, and its stored form.

Nothing here is a row of a timetable. A trip is named by its run, a platform by its stop and lines,
and an event by its *mark*: twice its call's `stop_sequence`, and one more for the departure. So a
state can be taken up under another day's timetable.
"""

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

import numpy as np

from metrompc.controller.packing import pack, unpack
from metrompc.models.arrays import NONE, Floats, Ints
from metrompc.models.errors import InputError
from metrompc.models.people.changing import PRIOR
from metrompc.models.railway.timetable import Timetable
from metrompc.models.scenario import Scenario
from metrompc.models.working_day.edits import Edit, from_json, to_json

FORMAT = 3
"""Format 2 lacks `review`, and has an array that is not needed. It is read in the same way."""

PlatformName = tuple[str, tuple[tuple[str, int], ...]]


@dataclass(frozen=True, eq=False)
class Positions:
    runs: tuple[str, ...]
    made: Ints
    """By run: the mark of the last event that has happened, or NONE."""
    seen: Ints
    """By run: the mark of the last event that a report confirmed, or NONE."""
    seen_at_s: Floats
    due_s: Floats
    """These two are as in `tracking.progress.Progress`."""
    run: Ints
    mark: Ints
    times_s: Floats
    """For those events: when the recent ones happened, and when the coming ones are planned."""

    @property
    def made_by_run(self) -> dict[str, int]:
        return dict(zip(self.runs, self.made.tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class Crowds:
    platforms: tuple[PlatformName, ...]
    stations: tuple[str, ...]
    runs: tuple[str, ...]
    queues: Floats
    """By platform and destination."""
    on_board: Floats
    """By run and destination."""
    walks: Floats
    """Rows of (platform, start, end, *`Change`) for people between trains."""
    walking: Floats
    """For `walks`, by destination."""
    demand_factor: Floats
    """By platform: the demand seen over the demand forecast."""
    evidence: Floats
    changes: Floats
    left: Floats
    """These three are as in `estimation.walks.Walks`."""


@dataclass(frozen=True)
class Account:
    credit_kwh: float = 0.0
    """The energy allowed so far, less the energy spent."""
    slip_s: float = 0.0
    """How late trains usually leave, against their advice."""
    ignored: float = 0.0
    """The share of the advice in place of which drivers follow the timetable."""
    uncounted: float = 0.0
    """The share of the last few steps at which nobody was counted."""


@dataclass(frozen=True)
class Review:
    """When the order of trains is to be chosen again."""

    orders: int = 0
    """A checksum of the orders and the edits for which the plan was made."""
    steps: int = 0
    """For how many more steps it is chosen even if nothing happens."""


@dataclass(frozen=True, eq=False)
class Followed:
    """The trains that the step saw, for the learner. Times are counted from the step's own."""

    runs: tuple[str, ...] = ()
    made_s: Floats = field(default_factory=lambda: np.empty(0))
    """When each made its last event, as well as can be told."""
    guessed: Floats = field(default_factory=lambda: np.empty(0))
    """1 where nothing bounds that time, since the train was first seen after it; else 0."""
    missed_s: Floats = field(default_factory=lambda: np.empty(0))
    """When its next was planned, if that time has passed; else NaN."""
    slowness: Floats = field(default_factory=lambda: np.empty(0))
    """By what share it has lately taken longer than other trains."""
    promised: Ints = field(default_factory=lambda: np.empty((0, 3), np.int64))
    promised_s: Floats = field(default_factory=lambda: np.empty((0, 3)))
    """For each lead that is scored: the mark of a departure that was forecast, and its time."""


@dataclass(frozen=True, eq=False)
class RailwayPace:
    """What has been learned of the railway. It outlasts the memory of a day."""

    platforms: tuple[PlatformName, ...]
    start: Ints
    end: Ints
    """As in `Legs`. The next three are by leg."""
    took_s: Floats
    """What the last trains needed, the latest first, and then NaN."""
    excess_s: Floats
    """Likewise, how much more than usual they lost about a run."""
    slow_trains: Ints
    """How many trains have met its slow zone, if it has one."""
    scatter_s: float = 0.0
    """The median error in the time from one sighting of a train to the next."""
    early_share: float = 0.0
    """Of recent departures, those that did not wait for the timetable."""
    errors: Floats = field(default_factory=lambda: np.zeros((2, 3)))
    """For each lead that is scored: the fading sum of the forecast's errors, and their number."""


@dataclass(frozen=True, eq=False)
class Memory:
    origin_s: float
    """The Unix time from which the other times count."""
    time_s: float
    edits: tuple[Edit, ...]
    """What reports have shown."""
    ordered: tuple[Edit, ...]
    """What the orders of that step asked for. The next step reads its own."""
    account: Account
    positions: Positions
    crowds: Crowds
    followed: Followed = field(default_factory=Followed)
    review: Review = field(default_factory=Review)

    def on_day_of(self, scenario: Scenario) -> "Memory":
        """With its times in seconds of that service day."""
        by_s, positions = self.origin_s - scenario.day.origin_s, self.positions
        moved = {
            name: value + by_s for name, value in vars(positions).items() if name.endswith("_s")
        }
        return replace(
            self,
            origin_s=scenario.day.origin_s,
            time_s=self.time_s + by_s,
            positions=replace(positions, **moved),
            crowds=replace(
                self.crowds,
                walks=self.crowds.walks + np.array([0, by_s, by_s, 0, 0, 0]),
                changes=self.crowds.changes + np.array([0, by_s, 0, 0, 0, 0]),
            ),
        )


@dataclass(frozen=True, eq=False)
class State:
    step: int
    memory: Memory | None = None
    """Absent, the next step estimates everything afresh."""
    pace: RailwayPace | None = None

    def to_bytes(self) -> bytes:
        """A packed archive, with the format and all but the arrays as JSON in `header`."""
        header: dict[str, Any] = {"format": FORMAT, "step": self.step}
        arrays: dict[str, Any] = {}
        parts: dict[str, Any] = {"pace": self.pace} if self.pace else {}
        if (memory := self.memory) is not None:
            header |= {
                "origin_s": memory.origin_s,
                "time_s": memory.time_s,
                "edits": list(map(to_json, memory.edits)),
                "ordered": list(map(to_json, memory.ordered)),
                "account": asdict(memory.account),
                "review": asdict(memory.review),
            }
            parts |= {name: getattr(memory, name) for name in _PARTS}
        for name, part in parts.items():
            for key, value in vars(part).items():
                (arrays if isinstance(value, np.ndarray) else header)[f"{name}.{key}"] = value
        return pack({"header": np.array(json.dumps(header).encode()), **arrays})

    @classmethod
    def from_bytes(cls, data: bytes, scenario: Scenario) -> "State":
        """`scenario` is that of the step which stored it. Only format 1 needs it."""
        try:
            archive = unpack(data)
            header = json.loads(archive["header"].item())
            if header["format"] > FORMAT:
                raise InputError(
                    f"the stored state has format {header['format']}, and this release reads "
                    f"up to {FORMAT}; upgrade metrompc"
                )
            if header["format"] == 1:
                return cls(header["step"], _from_format_1(header, archive, scenario.origin))
            memory = _read(header, archive) if "time_s" in header else None
            learned = "pace.platforms" in header
            pace = _read_part("pace", RailwayPace, header, archive) if learned else None
            return cls(header["step"], memory, pace)
        except (
            ValueError,
            LookupError,
            TypeError,
            EOFError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise InputError(f"the stored state is damaged: {error}") from error


def marks_of(timetable: Timetable, events: Ints) -> Ints:
    return 2 * timetable.stop_sequence[events // 2] + events % 2


def platform_names(timetable: Timetable) -> tuple[PlatformName, ...]:
    return tuple((platform.stop_id, platform.lines) for platform in timetable.platforms)


def same_platforms(old: tuple[PlatformName, ...], new: tuple[PlatformName, ...]) -> list[int]:
    """For each old platform, the new one at its stop that has most of its lines, or NONE."""
    if old == new:
        return list(range(len(new)))
    at_stop: dict[str, list[int]] = {}
    for number, (stop_id, _) in enumerate(new):
        at_stop.setdefault(stop_id, []).append(number)
    return [
        max(at_stop.get(stop_id, [NONE]), key=lambda number: len({*lines} & {*new[number][1]}))
        for stop_id, lines in old
    ]


_PARTS = {"positions": Positions, "crowds": Crowds, "followed": Followed}


def _read_part(name: str, part: type, header: Mapping[str, Any], archive: Mapping[str, Any]) -> Any:
    keys = (f"{name}.{each.name}" for each in fields(part))
    return part(*(_tupled(header[key]) if key in header else archive[key] for key in keys))


def _read(header: Mapping[str, Any], archive: Mapping[str, Any]) -> Memory:
    return Memory(
        origin_s=header["origin_s"],
        time_s=header["time_s"],
        edits=tuple(map(from_json, header["edits"])),
        ordered=tuple(map(from_json, header["ordered"])),
        account=Account(**header["account"]),
        review=Review(**header.get("review", {})),
        **{name: _read_part(name, part, header, archive) for name, part in _PARTS.items()},
    )


def _tupled(value: Any) -> Any:
    return tuple(map(_tupled, value)) if isinstance(value, list) else value


def _from_format_1(
    header: Mapping[str, Any], archive: Mapping[str, Any], scenario: Scenario
) -> Memory | None:
    """Format 1 counted the rows of one day's timetable, so it means nothing under another."""
    timetable, network = scenario.timetable, scenario.network
    if header["timetable"] != timetable.fingerprint:
        return None
    next_event, seen, events = (
        archive[f"positions.{name}"] for name in ("next_event", "seen_event", "events")
    )
    started = next_event > 2 * timetable.first_call[:-1]
    kept, run = np.unique(timetable.trip[events // 2], return_inverse=True)
    positions = Positions(
        runs=tuple(network.runs[trip] for trip in kept),
        made=np.where(started, marks_of(timetable, next_event - 1), NONE)[kept],
        seen=np.where(seen == NONE, NONE, marks_of(timetable, seen))[kept],
        seen_at_s=archive["positions.seen_at_s"][kept],
        due_s=archive["positions.due_s"][kept],
        run=run,
        mark=marks_of(timetable, events),
        times_s=archive["positions.times_s"],
    )
    crowds = Crowds(
        platforms=platform_names(timetable),
        stations=tuple(network.station_index),
        runs=tuple(network.runs[trip] for trip in archive["crowds.trips"]),
        queues=archive["crowds.queues"],
        on_board=archive["crowds.on_board"],
        walks=np.pad(archive["crowds.walks"][:, :3], ((0, 0), (0, 3))),
        walking=archive["crowds.walking"],
        demand_factor=archive["crowds.demand_factor"],
        evidence=np.zeros((len(timetable.platforms), len(PRIOR))),
        changes=np.zeros((0, 6)),
        left=np.zeros(len(timetable.platforms)),
    )
    account = Account(**header["account"])
    return Memory(scenario.day.origin_s, header["time_s"], (), (), account, positions, crowds)
