"""Who enters where, when, and for which destination."""

from dataclasses import dataclass, replace

import numpy as np

from metrompc.models.arrays import Floats


@dataclass(frozen=True, eq=False)
class Demand:
    """Passengers enter at a constant rate within each interval, and not at all outside them."""

    edges_s: Floats
    """The rising bounds of the intervals, from the period's start to its end."""
    passengers: Floats
    """By interval, origin and destination. Stations are in the network's order."""
    synthetic: bool = False
    timed: bool = True
    """False if it comes from counts that had no times."""

    @property
    def total(self) -> float:
        return float(self.passengers.sum())

    @property
    def rates(self) -> Floats:
        """Passengers a second."""
        return self.passengers / np.diff(self.edges_s)[:, None, None]

    def scaled(self, factor: float) -> "Demand":
        return replace(self, passengers=self.passengers * factor)
