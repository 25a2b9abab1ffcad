"""How much longer a stoppage will last, given how long it has lasted.

Durations are taken to be log-logistic: the share longer than t is 1 / (1 + (t / median)^shape).
"""

from itertools import pairwise
from typing import NamedTuple

_UNKNOWN = 90.0, 1.75
"""Median and shape. They fit the 25,692 delays of three minutes or more in Toronto's subway log of
2022 to 2024 (TTC open data), of which 16% passed 10 minutes, 5% passed 20, and 0.7% passed 60."""
_GUESSED_SHAPE = 3.0
"""Assumed: a control room's guess is the median, and is out by a factor of two one time in five."""
_BANDS = (0.0, 0.4, 0.85, 1.0)
"""Of probability. The last is narrow, since the harm grows with the square of the duration."""
_LONGEST_FURTHER_S = 7200.0
"""An end that is further off makes no difference to what should be done now."""


class Stoppage(NamedTuple):
    start_s: float
    until_s: float | None = None
    """If the end is known."""
    guess_s: float | None = None

    def ends_s(self, now_s: float) -> list[tuple[float, float]]:
        """An early end, a middling one and a late one, each with its chance."""
        latest_s = now_s + _LONGEST_FURTHER_S
        return [
            (min(self._end_s(now_s, (low + high) / 2), latest_s), high - low)
            for low, high in pairwise(_BANDS)
        ]

    def likely_end_s(self, now_s: float) -> float:
        if self.until_s is None and self.guess_s is not None and self.guess_s > now_s:
            return self.guess_s
        return self._end_s(now_s, 0.5)

    def _end_s(self, now_s: float, share: float) -> float:
        if self.until_s is not None:
            return self.until_s
        median_s, shape = _UNKNOWN
        if self.guess_s is not None:
            median_s, shape = max(self.guess_s - self.start_s, 1), _GUESSED_SHAPE
        odds = (1 + (max(now_s - self.start_s, 0) / median_s) ** shape) / (1 - share) - 1
        return self.start_s + median_s * odds ** (1 / shape)
