"""A timetable on many sampled days, and what a second's lateness costs on each.

Trains follow the `timetable` rule: an event happens at its published time or as soon after as its
limits allow, and a departure then slips. Kroon et al. (2008) place recovery time with the same
recursion. Arrays are by event of the window and then by day.
"""

from dataclasses import dataclass

import numpy as np

from metrompc.models.arrays import Floats, Ints
from metrompc.models.railway.events import DEPARTURES
from metrompc.models.track.graph import Window

DAYS = 200
"""A slip that strikes one call in a hundred then strikes each call on two days."""


@dataclass(frozen=True, eq=False)
class Days:
    times_s: Floats
    ready_s: Floats
    """The times before their slips."""
    gap_s: Floats
    """The window's, with time for boarding."""
    kept_by: Ints
    """The kind of dependence that made the event late, or one more than the last kind."""


class Sampler:
    """Every timetable that it plays meets the same slips."""

    def __init__(self, window: Window, slips_s: Floats) -> None:
        """`slips_s` is a sample of how late trains leave. Each call gets each of its quantiles on
        one day, so no call is luckier than another."""
        self._window = window
        quantiles_s = np.quantile(slips_s, (np.arange(10 * DAYS) + 0.5) / (10 * DAYS))
        each_s = np.tile(quantiles_s.reshape(DAYS, -1).mean(axis=1), (len(window.calls), 1))
        self._slip_s = np.zeros((len(window.events), DAYS))
        self._slip_s[DEPARTURES] = np.random.default_rng(0).permuted(each_s, axis=1)

    def play(self, published_s: Floats, boarding_s: Floats) -> Days:
        gap_s, kept_by = self._window.gaps_with(boarding_s), np.zeros(self._slip_s.shape, np.int64)

        def happens(events: Ints, after_s: Floats) -> Floats:
            soonest_s, due_s = after_s.max(axis=0), published_s[events, None]
            kept_by[events] = np.where(soonest_s > due_s, after_s.argmax(axis=0), len(gap_s))
            return np.maximum(soonest_s, due_s) + self._slip_s[events]

        times_s = self._window.longest_paths(gap_s, happens, (DAYS,))
        return Days(times_s, times_s - self._slip_s, gap_s, kept_by)

    def with_knock_on(self, days: Days, cost: Floats) -> Floats:
        """To the cost of a second at each event, adds that at every event which it holds up."""
        total = cost.copy()
        for events in reversed(self._window.waves):
            for kind, source in enumerate(self._window.source[:, events]):
                real = np.isfinite(days.gap_s[kind, events])
                held = events[real]
                np.add.at(total, source[real], total[held] * (days.kept_by[held] == kind))
        return total
