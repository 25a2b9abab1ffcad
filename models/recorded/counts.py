"""Makes the counts of real trains consistent, and sorts their days into kinds."""

from collections.abc import Collection
from dataclasses import replace
from datetime import date

import numpy as np

from metrompc.models.arrays import Bools, Floats, Ints
from metrompc.models.people.demand import UNLIKE, kind_of_day
from metrompc.models.phrases import counted, listed
from metrompc.models.recorded.visits import Visits, groups_of

ON, OFF, LOAD = range(3)
"""The columns of `Visits.people`."""
_BALANCED = 0.02
"""A trip balances if those who get on and off differ by less than this share."""
_OVERFULL = 2.0
"""No train holds this many times its capacity."""
_BUSY, _NEAR_S = 50.0, 1800.0
"""A train that counts nobody, this near to trains before and after it that each count this many,
has no counter that works."""


def cleaned(visits: Visits, capacity: float, notes: list[str]) -> Visits:
    """What was changed, and why, is added to `notes`."""
    people, journey = visits.people.copy(), np.cumsum(visits.is_first) - 1
    on, off, load = people.T

    def by_journey(values: Floats | Bools) -> Floats:
        return np.bincount(journey, np.nan_to_num(values))[journey]

    def trains(among: Bools) -> str:
        return counted((among & visits.is_first).sum(), "train")

    impossible = (people < 0) | (people > _OVERFULL * capacity)
    people[impossible] = np.nan
    if impossible.any():
        what = "load" if impossible[:, LOAD].sum() == impossible.sum() else "count"
        notes.append(f"Left out as impossible: {counted(impossible.sum(), what)}.")
    if (dead := _uncounted(visits, by_journey(np.nansum(people, axis=1)))).any():
        notes.append(f"Zero is taken as unknown on {trains(dead)} between busy ones.")
        people[dead] = np.nan
    if (moved := _to_next_trip(visits, on)) > 0:
        notes.append(
            f"Boardings at last stops were given to the vehicle's next trip: {moved:,.0f} people."
        )
        unseen = visits.is_first & (on == 0)
        on[unseen] = np.fmax(load[unseen], 0)
    on[visits.is_last], off[visits.is_first] = 0, 0
    whole = by_journey(np.isnan(on) | np.isnan(off)) == 0
    ons, offs = by_journey(on), by_journey(off)
    uneven = whole & (abs(ons - offs) > _BALANCED * (ons + offs) / 2 + 1) & (ons * offs > 0)
    if uneven.any():
        notes.append(
            f"Boardings and alightings do not balance on {trains(uneven)}. Both were scaled to "
            "their mean, and the loads worked out from them."
        )
        on[uneven] *= ((ons + offs) / 2)[uneven] / ons[uneven]
        off[uneven] *= ((ons + offs) / 2)[uneven] / offs[uneven]
    # A load that is a running sum carries its error from trip to trip.
    drifts = by_journey(impossible[:, LOAD]) > 0
    load[drifts] = np.nan
    aboard = np.cumsum(np.nan_to_num(on - off))
    aboard -= (aboard - np.nan_to_num(on - off))[visits.is_first][journey]
    worked_out = whole & (uneven | np.isnan(load))
    load[worked_out] = np.maximum(aboard, 0)[worked_out]
    # Any two of the three give the third.
    rise = np.where(visits.is_last, np.nan, load) - np.where(
        visits.is_first, np.nan, np.roll(load, 1)
    )
    off[:] = np.where(np.isnan(off), np.maximum(on - rise, 0), off)
    on[:] = np.where(np.isnan(on), np.maximum(off + rise, 0), on)
    return replace(visits, people=people)


def _uncounted(visits: Visits, total: Floats) -> Bools:
    first, dead = np.flatnonzero(visits.is_first), np.zeros(visits.is_first.sum(), bool)
    given = np.isfinite(visits.people[first]).sum(axis=1) > 0
    for journeys in groups_of(visits.day[first], visits.line[first]).values():
        began_s, counts = visits.started_s[first[journeys]], total[first[journeys]]
        busy_s = np.concatenate(([-np.inf], np.sort(began_s[counts >= _BUSY]), [np.inf]))
        after = np.minimum(busy_s.searchsorted(began_s), len(busy_s) - 1)
        between = np.maximum(busy_s[after] - began_s, began_s - busy_s[after - 1]) <= _NEAR_S
        dead[journeys] = between & (counts == 0) & given[journeys]
    return dead[np.cumsum(visits.is_first) - 1]


def _to_next_trip(visits: Visits, on: Floats) -> float:
    """People board at a terminus before the train has signed on to its next trip."""
    first, last = np.flatnonzero(visits.is_first), np.flatnonzero(visits.is_last)
    rows = np.append(last[on[last] > 0], first)
    time_s = np.fmax(visits.arrival_s, visits.departure_s)[rows]
    keys = visits.station[rows], visits.vehicle[rows], visits.day[rows]
    rows = rows[order := np.lexsort((time_s, *keys))]
    same = (np.diff(np.array(keys)[:, order]) == 0).all(axis=0)
    handed = np.flatnonzero(same & visits.is_last[rows[:-1]] & visits.is_first[rows[1:]])
    on[rows[handed + 1]] += on[rows[handed]]
    return float(on[rows[handed]].sum())


def days_by_kind(visits: Visits, holidays: Collection[date], notes: list[str]) -> dict[str, Ints]:
    """The ordinals of the days that have counts, without those that are unlike their kind."""
    counts = np.fmax(visits.people[:, LOAD], visits.people[:, ON])
    known = np.flatnonzero(~np.isnan(counts) & ~visits.is_last & ~np.isnan(visits.departure_s))
    day, hour = visits.day[known], (visits.departure_s[known] // 3600).astype(np.int64)
    marked = [date.fromordinal(each) for each in np.unique(day[visits.on_holiday[known]])]
    if marked:
        notes.append(f"Left out of the weekdays as public holidays: {listed(marked)}.")
    days, index = np.unique(day, return_inverse=True)
    kinds = np.array([kind_of_day(date.fromordinal(each), (*holidays, *marked)) for each in days])
    found = {}
    for kind in dict.fromkeys(kinds.tolist()):
        ours, rows = kinds == kind, kinds[index] == kind
        # Days may cover different hours, so each count is set against the mean for its own.
        alike = np.unique(hour[rows] * 1000 + visits.line[known[rows]], return_inverse=True)[1]
        usual = (np.bincount(alike, counts[known[rows]]) / np.bincount(alike))[alike]
        seen, due = (
            np.bincount(index[rows], c, len(days))[ours] for c in (counts[known[rows]], usual)
        )
        level, days_of = (seen + 1) / (due + 1), days[ours]
        odd = abs(np.log(level / np.median(level))) > np.log(UNLIKE)
        if len(level) == 2 and level.max() > UNLIKE * level.min():
            few, many = (date.fromordinal(each) for each in days_of[np.argsort(level)])
            notes.append(
                f"{few} has {level.min() / level.max():.0%} of the riders of {many}, and the two "
                "are averaged. If one is a holiday, name it in demand.holidays."
            )
        elif odd.any() and not odd.all():
            dates = listed(map(date.fromordinal, days_of[odd]))
            notes.append(f"Left out, as unlike the other days of its kind ({kind}): {dates}.")
            days_of = days_of[~odd]
        found[kind] = days_of
    return found
