"""How long a change of trains really takes, against what the scenario says.

A group reaches its platform between `stretch × first_s` and `stretch × last_s + doors ×
alighting_s` after its train arrives. The walk may be longer than stated, and the last of a crowd is
still on board when the first has left. The scenario's own pace is a stretch of 1 and doors of 0.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from metrompc.models.arrays import Figure, Floats, Ints

_STRETCHES = (0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.8, 2, 2.25, 2.5)
_DOORS = (0, 0.25, 0.5, 0.75, 1, 1.5, 2)
STRETCH, DOORS = (grid.ravel() for grid in np.meshgrid(_STRETCHES, _DOORS))
"""The paces that are thought possible. Stored evidence is in this order."""

_weight = np.exp(-np.abs(np.log(STRETCH)) / 0.2 - DOORS)
PRIOR: Floats = _weight / _weight.sum()
"""An assumption: the scenario's pace is the likeliest, and a stated walk is off by about a fifth.
Counts outweigh it within a few trains."""
_SETTLED = 3
"""So many settling times ahead, a second or so of doubt would be left."""


class Change(NamedTuple):
    """A group's change of trains as the scenario has it, in seconds from its train's arrival."""

    first_s: float = 0.0
    last_s: float = 0.0
    alighting_s: float = 0.0
    """How long everyone who leaves that train takes to get off."""


@dataclass(frozen=True, eq=False)
class ChangeTimes:
    """By the platform that people walk to."""

    stretch: Floats
    doors: Floats
    chances: Floats | None = None
    """By platform, of each possible pace. Absent, there is no doubt."""
    settling_s: float = np.inf
    """Doubt about a group that is this far off counts for 1/e, since more will be known by then."""

    @classmethod
    def known(cls, platforms: int, stretch: float = 1.0) -> Self:
        return cls(np.full(platforms, stretch), np.zeros(platforms))

    @classmethod
    def likeliest(cls, chances: Floats, settling_s: float = np.inf) -> Self:
        best = chances.argmax(axis=1)
        return cls(STRETCH[best], DOORS[best], chances, settling_s)

    @classmethod
    def unseen(cls, platforms: int) -> Self:
        """For a plan that is made before anything has been counted."""
        return cls.likeliest(np.tile(PRIOR, (platforms, 1)))

    def span_s(
        self, platform: int | Ints, first_s: Figure, last_s: Figure, alighting_s: Figure
    ) -> tuple[Figure, Figure]:
        """When the first and the last of a group get there, from their train's arrival, for the
        times of its `Change`."""
        stretch: Any = self.stretch[platform]
        return stretch * first_s, stretch * last_s + self.doors[platform] * alighting_s

    def overrun(
        self, platform: Ints, last_s: Floats, alighting_s: Floats, ahead_s: Floats
    ) -> tuple[Floats, Floats]:
        """By group: the chance that its last person comes later than expected, and by how many
        seconds on average if so. `ahead_s` is how soon that person is expected."""
        chance, late_s = np.zeros((2, len(platform)))
        if self.chances is None:
            return chance, late_s
        soon = ahead_s < _SETTLED * self.settling_s
        platform = platform[soon]
        later_s = (STRETCH - self.stretch[platform, None]) * last_s[soon, None]
        later_s += (DOORS - self.doors[platform, None]) * alighting_s[soon, None]
        chances = self.chances[platform] * (later_s > 0)
        chance[soon] = chances.sum(axis=1)
        late_s[soon] = np.einsum("ij,ij->i", chances, later_s) / np.maximum(chance[soon], 1e-9)
        return chance, late_s * np.exp(-ahead_s / self.settling_s)
