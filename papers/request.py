"""What `metrompc plan` asks of a method, and what it gets back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metrompc.models.arrays import Floats
from metrompc.models.scenario import Scenario


@dataclass(frozen=True)
class Request:
    seed: int = 1
    starts: int = 1
    time_weight: float | None = None
    """Of travel time against energy. Absent, it is the paper's."""
    max_headway_s: float = np.inf
    deadline_s: float = 20.0
    """For each horizon of Liu's methods. Unlike `Situation.deadline`, it is a length of time."""
    on_progress: Callable[[float], None] = lambda done: None


class Planned(NamedTuple):
    scenario: Scenario
    """With the splitting rates that were chosen."""
    times_s: Floats
    """By event of the day."""
