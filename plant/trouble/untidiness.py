"""A day as untidy as Boston's: some trips do not run, some extras do, and some ids are wrong.

On the MBTA's heavy rail on 7 February 2024, 11% of the trains had an id that the timetable lacked,
and others ran 30 to 90 minutes from the slot whose id they carried. The other shares are assumed.
"""

from dataclasses import dataclass, field

import numpy as np

from metrompc.models.scenario import Scenario
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.edits import Edit, Schedule, Withdraw

_MISSING, _EXTRA, _UNKNOWN, _SWAPPED = 0.04, 0.03, 0.08, 0.02
"""The chance of each, for a trip that starts in the period."""
_SWAP_S = (1800, 5400)
_DRAWS = 2
"""Beside those of `disturbances`."""


@dataclass(frozen=True, eq=False)
class TrueDay:
    day: WorkingDay
    reported_ids: dict[str, str] = field(default_factory=dict)
    """By run, where a train does not report its trip's id."""


def untidy_day(scenario: Scenario, seed: int) -> TrueDay:
    """Every controller meets the same day for a seed."""
    network, settings = scenario.original_timetable.network, scenario.settings
    random = np.random.default_rng([seed, _DRAWS])
    day, reported_ids = WorkingDay(scenario), dict[str, str]()
    alike: dict[tuple[str, ...], list[int]] = {}
    for index in sorted(range(len(network.trips)), key=lambda i: network.trips[i].departures_s[0]):
        alike.setdefault(network.trips[index].stop_ids, []).append(index)
    edits: list[Edit] = []
    for trips in alike.values():
        starts_s = [network.trips[index].departures_s[0] for index in trips]
        # The last trip is left alone, or its people would have no way home.
        for at, index in enumerate(trips[:-1]):
            run, trip = network.runs[index], network.trips[index]
            if not settings.period.start < trip.arrivals_s[0] < settings.period.end:
                continue
            fate, extra = random.random(2)
            gap_s = starts_s[at + 1] - starts_s[at]
            if extra < _EXTRA:
                edits.append(Schedule(day.new_run(f"ADDED-{index}"), run, gap_s // 2))
            if run in reported_ids:
                continue
            if fate < _MISSING:
                edits.append(Withdraw(run))
            elif fate < _MISSING + _UNKNOWN:
                reported_ids[run] = f"UNKNOWN-{index}"
            elif fate < _MISSING + _UNKNOWN + _SWAPPED:
                later = [
                    other
                    for other, start_s in zip(trips, starts_s, strict=True)
                    if _SWAP_S[0] <= start_s - starts_s[at] <= _SWAP_S[1]
                    and network.runs[other] not in reported_ids
                ]
                if later:
                    other = later[random.integers(len(later))]
                    reported_ids[run] = network.trips[other].id
                    reported_ids[network.runs[other]] = trip.id
    return TrueDay(day.edited(edits), reported_ids)
