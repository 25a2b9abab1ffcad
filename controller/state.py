"""What the controller remembers from one step to the next, and its stored form."""

import io
import json
import zipfile
from dataclasses import asdict, dataclass, fields

import numpy as np

from models.arrays import Floats, Ints
from models.errors import InputError

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Positions:
    next_event: Ints
    """By trip: the first event that has not happened."""
    seen_event: Ints
    """By trip: the last event that a report confirmed, or NONE."""
    seen_at_s: Floats
    """By trip: the time of the measurement that held that report."""
    due_s: Floats
    """By trip: when a train that still stands at its stop should have left; otherwise NaN."""
    restricted_until_s: Floats
    """By trip: the end of the last order that restricts it, or minus infinity."""
    overtakes: Ints
    """Rows of (the trip that passed, the trip that it passed)."""
    events: Ints
    times_s: Floats
    """For `events`: when the recent ones happened, and when the coming ones are planned."""


@dataclass(frozen=True, eq=False)
class Crowds:
    queues: Floats
    """By platform and destination."""
    trips: Ints
    on_board: Floats
    """For `trips`, by destination."""
    walks: Floats
    """Rows of (platform, start, end, feeder call) for people between trains."""
    walking: Floats
    """For `walks`, by destination."""
    demand_factor: Floats
    """By platform: the demand seen over the demand forecast."""


@dataclass(frozen=True)
class Account:
    credit_kwh: float = 0.0
    """The energy allowed so far, less the energy spent."""
    slip_s: float = 0.0
    """How late trains usually leave, against their advice."""


@dataclass(frozen=True, eq=False)
class State:
    step: int
    time_s: float
    timetable: str
    """The fingerprint of the timetable that the indices refer to."""
    account: Account
    positions: Positions
    crowds: Crowds

    def to_bytes(self) -> bytes:
        """A NumPy archive, with the scalars and the format's version as JSON under `header`."""
        header = {"format": FORMAT} | {name: getattr(self, name) for name in _SCALARS}
        header["account"] = asdict(self.account)
        arrays = {
            f"{name}.{field.name}": getattr(part, field.name)
            for name, part in (("positions", self.positions), ("crowds", self.crowds))
            for field in fields(part)
        }
        buffer = io.BytesIO()
        np.savez(buffer, header=np.array(json.dumps(header)), **arrays)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "State":
        try:
            with np.load(io.BytesIO(data), allow_pickle=False) as archive:
                header = json.loads(str(archive["header"]))
                if header["format"] > FORMAT:
                    raise InputError(
                        f"the stored state has format {header['format']}, and this release reads "
                        f"up to {FORMAT}; upgrade metrompc"
                    )
                return cls(
                    **{name: header[name] for name in _SCALARS},
                    account=Account(**header["account"]),
                    positions=Positions(
                        *(archive[f"positions.{f.name}"] for f in fields(Positions))
                    ),
                    crowds=Crowds(*(archive[f"crowds.{f.name}"] for f in fields(Crowds))),
                )
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"the stored state is damaged: {error}") from error


_SCALARS = ("step", "time_s", "timetable")
