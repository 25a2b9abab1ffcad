"""What the times of the last trains say of each run and dwell."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metrompc.controller.state import RailwayPace, platform_names, same_platforms
from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.messages.plan import OBSERVE
from metrompc.models.railway.events import ARRIVALS, DEPARTURES
from metrompc.models.railway.legs import Legs, find_legs, least_legs_s, scheduled_legs_s
from metrompc.models.railway.timetable import Timetable
from metrompc.models.recorded.usual import MIDDLE, recorded_s
from metrompc.models.scenario import Scenario, once_per_scenario

TRAINS = 32
"""Kept for each leg."""
SURE_TRAINS = 3
"""It takes this many to move a limit, or to show a slow zone."""
_ZONE_TRAINS = 5
_LIMIT_TRAINS = 9
"""A slow zone's loss and a limit are the medians of so many."""
_TRIM = 0.15
_FADE = 0.92
"""The share that is cut from each end of a leg's times, and how much less each earlier train
counts. On Boston's records, trims of 0.1 to 0.3 and fades of 0.85 to 0.98 are within 2%."""
_TIMETABLE_TRAINS = 0.3
_CALIBRATION_TRAINS = 4.0
"""As how many trains each counts. At 1, Boston's timetable in whole minutes makes the forecast 6%
worse; one that is made of measured times makes it 2% better."""
_MARGIN_S = 6.0
_ZONE_MARGIN = 0.15
"""Plans ask for this much less than trains have needed: some seconds, and a share of a slow zone's
loss. A train that is told to take as long as the last ones could never show that it needs less."""


@dataclass(frozen=True, eq=False)
class Usual:
    """Arrays by event are for the run or the dwell that the event ends."""

    legs: Legs
    pace: RailwayPace
    """With a row for each of those legs."""
    advised: bool
    recorded_s: Floats
    """By percentile and leg, as the scenario was calibrated, or NaN."""

    def times_s(self, timetable: Timetable, skip: int = 0) -> Floats:
        """By event: how long a train needs, without the `skip` latest trains' evidence, and apart
        from slow zones. Under advice, it is taken to need no more than the limits until several
        have shown otherwise. Left to itself, it starts from the calibration or the timetable."""
        leg, took_s = self.legs.ended_by(timetable), self.pace.took_s[:, skip:]
        if self.advised:
            took_s = took_s[:, :_LIMIT_TRAINS]
            needed_s = np.where(np.isnan(took_s[:, SURE_TRAINS - 1]), np.nan, low_median(took_s))
            return np.fmax(least_legs_s(timetable), of_legs(needed_s, leg, np.nan))
        mean_s, trains = _trimmed_mean(took_s)
        mean_s, trains = of_legs(mean_s, leg, 0), of_legs(trains, leg, 0)
        prior_s = of_legs(self.recorded_s[MIDDLE], leg, np.nan)
        prior = np.where(np.isnan(prior_s), _TIMETABLE_TRAINS, _CALIBRATION_TRAINS)
        prior_s = np.where(np.isnan(prior_s), scheduled_legs_s(timetable), prior_s)
        return (trains * mean_s + prior * prior_s) / (trains + prior)

    @cached_property
    def slow(self) -> Bools:
        return self.pace.slow_trains > 0

    @cached_property
    def loss_s(self) -> Floats:
        """By leg: what its slow zone costs a train."""
        return np.where(self.slow, np.maximum(low_median(self.pace.excess_s), 0), 0)

    def paced(self, timetable: Timetable) -> Timetable:
        """With its least runs and dwells raised to what trains achieve."""
        loss_s = of_legs(self.loss_s, self.legs.ended_by(timetable), 0)
        least_s = replace(self, advised=True).times_s(timetable) + (1 - _ZONE_MARGIN) * loss_s
        least_s = np.maximum(np.floor(least_s - _MARGIN_S), least_legs_s(timetable))
        paced, slow = with_least(timetable, least_s), np.roll(loss_s[ARRIVALS], -1) > 0
        return replace(paced, max_run_s=np.where(slow, paced.min_run_s, paced.max_run_s))


def with_least(timetable: Timetable, least_s: Floats) -> Timetable:
    """`least_s` is by event."""
    run_s, dwell_s = np.roll(least_s[ARRIVALS], -1), least_s[DEPARTURES]
    return replace(
        timetable,
        min_run_s=run_s,
        max_run_s=np.maximum(timetable.max_run_s, run_s),
        min_dwell_s=dwell_s,
        max_dwell_s=np.maximum(timetable.max_dwell_s, dwell_s),
    )


def recall_pace(scenario: Scenario, pace: RailwayPace | None) -> Usual:
    """What was learned under another timetable holds for the legs that this one shares."""
    (legs, known_s), names = _legs(scenario), platform_names(scenario.timetable)
    advised = scenario.settings.control.controller != OBSERVE
    if (
        pace is not None
        and pace.platforms == names
        and np.array_equal((pace.start, pace.end), (legs.start, legs.end))
    ):
        return Usual(legs, pace, advised, known_s)
    blank = RailwayPace(
        platforms=names,
        start=legs.start,
        end=legs.end,
        took_s=np.full((len(legs), TRAINS), np.nan, np.float32),
        excess_s=np.full((len(legs), _ZONE_TRAINS), np.nan, np.float32),
        slow_trains=np.zeros(len(legs), np.int64),
    )
    if pace is None:
        return Usual(legs, blank, advised, known_s)
    moved = np.array(same_platforms(pace.platforms, names))
    row_of = {
        ends: row for row, ends in enumerate(zip(moved[pace.start], moved[pace.end], strict=True))
    }
    rows = np.array([row_of.get(ends, NONE) for ends in zip(legs.start, legs.end, strict=True)])
    for name in ("took_s", "excess_s", "slow_trains"):
        getattr(blank, name)[rows != NONE] = getattr(pace, name)[rows[rows != NONE]]
    return Usual(
        legs, replace(blank, errors=pace.errors, early_share=pace.early_share), advised, known_s
    )


def of_legs(values: np.ndarray, leg: Ints, otherwise: float) -> np.ndarray:
    return np.where(leg == NONE, otherwise, values[leg])


def low_median(rows: Floats) -> Floats:
    """Of each row's numbers; of two in the middle, the lower. NaN for a row that has none."""
    middle = np.maximum((~np.isnan(rows)).sum(axis=1) - 1, 0) // 2
    return np.sort(rows, axis=1)[np.arange(len(rows)), middle].astype(float)


def pushed(rows: Floats, leg: Ints, values: Floats) -> Floats:
    """With these values put first in their legs' rows, one after another."""
    rows = rows.copy()
    while len(leg):
        each, first = np.unique(leg, return_index=True)
        rows[each] = np.column_stack((values[first], rows[each, :-1]))
        leg, values = np.delete(leg, first), np.delete(values, first)
    return rows


def _trimmed_mean(took_s: Floats) -> tuple[Floats, Floats]:
    """By leg: the mean without the extremes, in which later trains count for more, and the weight
    of all the trains."""
    order = np.argsort(took_s, axis=1)
    sorted_s = np.take_along_axis(took_s, order, axis=1)
    weight = np.where(np.isnan(sorted_s), 0, _FADE**order)
    total, upper = weight.sum(axis=1, keepdims=True), np.cumsum(weight, axis=1)
    inside = np.minimum(upper, (1 - _TRIM) * total) - np.maximum(upper - weight, _TRIM * total)
    inside = np.maximum(inside, 0)
    sums_s = (inside * np.nan_to_num(sorted_s)).sum(axis=1)
    return sums_s / np.maximum(inside.sum(axis=1), 1e-9), total[:, 0]


@once_per_scenario
def _legs(scenario: Scenario) -> tuple[Legs, Floats]:
    legs, times_s = find_legs(scenario.timetable), recorded_s(scenario)
    leg, known_s = legs.ended_by(scenario.timetable), np.full((len(times_s), len(legs)), np.nan)
    measured = (leg != NONE) & ~np.isnan(times_s[MIDDLE])
    known_s[:, leg[measured]] = times_s[:, measured]
    return legs, known_s
