"""What an experiment yields."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from metrompc.models.arrays import Floats
from metrompc.models.railway.checker import find_violations
from metrompc.models.railway.timetable import Timetable

_Result = TypeVar("_Result")


class Figure(NamedTuple):
    case: str
    method: str
    quantity: str
    ours: float
    paper: float | None


@dataclass
class Sheet:
    """Collects figures, and says what is being worked on."""

    say: Callable[[str], None] = lambda text: None
    figures: list[Figure] = field(default_factory=list)

    def add(self, case: str, method: str, **quantities: tuple[float, float | None]) -> None:
        """Each quantity is our value and the paper's."""
        for quantity, (ours, paper) in quantities.items():
            self.figures.append(Figure(case, method, quantity, float(ours), paper))

    def timed(self, label: str, work: Callable[[], _Result]) -> tuple[_Result, float]:
        """The result, and the seconds on the wall clock."""
        self.say(label)
        started = time.perf_counter()
        return work(), time.perf_counter() - started


def count_violations(timetable: Timetable, times_s: Floats, from_s: float) -> int:
    """What the checker finds in the events from a time on."""
    return len(find_violations(timetable, times_s, times_s >= from_s))
