"""The time variables and the operating limits on them, shared by the MILP controllers.

A variable is the change to one event's time from a feasible reference, so zero is always feasible
and every coefficient is small.
"""

from dataclasses import dataclass

import numpy as np

from metrompc.controller.solving.program import Builder
from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.railway.events import ARRIVALS, DEPARTURES, by_event
from metrompc.models.track.graph import Window
from metrompc.models.track.resources import OPPOSING, OWN, PLATFORM, ROOM


@dataclass(frozen=True, eq=False)
class Shifts:
    """By event of the window."""

    reference_s: Floats
    column: Ints
    """NONE for an event that stays at its reference time."""
    lower_s: Floats
    upper_s: Floats

    def of(self, events: Bools) -> "Shifts":
        return Shifts(
            self.reference_s[events],
            self.column[events],
            self.lower_s[events],
            self.upper_s[events],
        )

    def times_s(self, values: Floats) -> Floats:
        return self.reference_s + np.append(values, 0.0)[self.column]


def add_shifts(
    builder: Builder,
    window: Window,
    reference_s: Floats,
    free: Bools,
    earliest_s: Floats,
    latest_s: Floats,
) -> Shifts:
    """Variables for the `free` calls, within the given times and the window's own floors.

    A train between stations keeps its run, so its arrival moves only if the train ahead allows or
    forces it to.
    """
    moves = np.repeat(free, 2) & window.pending
    earliest_s = np.fmax.reduce([earliest_s, window.floor_s, window.reopening_s(reference_s)])
    running = by_event(~np.isnan(window.last_made_s[ARRIVALS]), False).astype(bool)
    latest_s = np.where(running, reference_s, latest_s)
    lower_s = np.where(moves, np.minimum(earliest_s - reference_s, 0), 0)
    upper_s = np.where(moves, np.maximum(latest_s - reference_s, 0), 0)
    column = builder.columns_where(lower_s < upper_s, lower_s, upper_s)
    return Shifts(reference_s, column, lower_s, upper_s)


def add_headway_limits(
    builder: Builder, window: Window, shifts: Shifts, ample_s: float = np.inf
) -> None:
    """arrival ≥ the departure ahead + headway, Liu 2023 (24); departures keep their order; and a
    train enters a section only when there is room in it and no train comes the other way. Limits
    between following trains with `ample_s` to spare are left for settling to keep."""
    implied = by_event(
        False, window.source[PLATFORM, ARRIVALS] == window.source[PLATFORM, DEPARTURES]
    )
    implied = implied.astype(bool) & np.repeat(np.isfinite(window.gap_s[PLATFORM, ARRIVALS]), 2)
    _add_least_gaps(builder, window, shifts, PLATFORM, ~implied, ample_s)
    _add_least_gaps(builder, window, shifts, ROOM, window.pending, ample_s)
    _add_least_gaps(builder, window, shifts, OPPOSING, window.pending)


def add_turnaround_limits(builder: Builder, window: Window, shifts: Shifts) -> None:
    """first arrival ≥ the same train's last departure + turnaround: Wang 2015 (47)."""
    starts = by_event(window.timetable.is_first[window.calls], False).astype(bool)
    _add_least_gaps(builder, window, shifts, OWN, starts)


def add_dwell_limits(builder: Builder, window: Window, shifts: Shifts, free: Bools) -> None:
    """least ≤ departure − arrival ≤ longest: Liu 2023 (22), (23) and Wang 2015 (48)."""
    _add_own_gaps(builder, window, shifts, 2 * np.flatnonzero(free) + 1)


def add_run_limits(builder: Builder, window: Window, shifts: Shifts, free: Bools) -> None:
    """least ≤ arrival − the previous departure ≤ longest: Liu 2023 (25), (26)."""
    _add_own_gaps(builder, window, shifts, 2 * np.flatnonzero(free & window.follows_on))


def own_gap_room_s(window: Window, reference_s: Floats, events: Ints) -> tuple[Floats, Floats]:
    """How much the dwell or run that ends at each event may shrink (negative) and grow."""
    gap_s = reference_s[events] - reference_s[events - 1]
    return window.gap_s[OWN, events] - gap_s, np.maximum(window.longest_s[events] - gap_s, 0)


def _add_own_gaps(builder: Builder, window: Window, shifts: Shifts, events: Ints) -> None:
    lower_s, upper_s = own_gap_room_s(window, shifts.reference_s, events)
    terms = [(shifts.column[events], 1), (shifts.column[events - 1], -1)]
    builder.rows([*terms, (builder.columns(lower_s, upper_s), -1)], 0, 0)


def _add_least_gaps(
    builder: Builder,
    window: Window,
    shifts: Shifts,
    kind: int,
    among: Bools,
    ample_s: float = np.inf,
) -> None:
    source = window.source[kind]
    spare_s = shifts.reference_s - shifts.reference_s[source] - window.gap_s[kind]
    can_bind = shifts.lower_s - shifts.upper_s[source] < -spare_s
    planned = (shifts.column != NONE) | ~np.isnan(window.last_made_s)
    events = np.flatnonzero(among & can_bind & planned & (spare_s < ample_s))
    builder.rows(
        [(shifts.column[events], 1), (shifts.column[source[events]], -1)], -spare_s[events]
    )
