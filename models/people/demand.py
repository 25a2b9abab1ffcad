"""Who enters where, when, and for which destination."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from metrompc.models.arrays import Floats

UNLIKE = 1.4
"""A day with this many times the riders of another is not of its kind."""


def kind_of_day(day: date, holidays: Collection[date] = ()) -> str:
    """People travel on a public holiday as they do on a Sunday."""
    return (
        "Sunday" if day in holidays else ("Saturday", "Sunday", *["Weekday"] * 5)[day.weekday() - 5]
    )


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
