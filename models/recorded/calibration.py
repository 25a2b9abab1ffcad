"""The limits and the spread of runs, dwells and starts that the records show.

A train that waits for the one ahead, for the timetable or as advised takes longer than it needs.
Such a *hold* is taken out, since a simulation makes its own: the time becomes that of the trains
which were not held. Holds that leave no trace stay in.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.railway.timetable import Timetable
from metrompc.models.recorded.starts import match_starts
from metrompc.models.recorded.visits import Visits, groups_of, with_unrecorded_stops
from metrompc.models.settings import (
    AtPlatforms,
    OnSections,
    PlatformLimits,
    RecordedAt,
    RecordedRun,
    SectionLimits,
)

FEWEST_TRAINS = 5
BREAKDOWN_S = 300.0
"""A time this far above its place's median is an incident, and not the railway's pace."""
LEAST_PERCENTILE, MOST_PERCENTILE = 25, 95
"""Of the times without holds, as the limits. In simulation of Boston, `journey` gains less if the
least is the 10th percentile, which few trains achieve, or the 45th, which keeps most waiting."""
_OVERRUN_PERCENTILE = 90
_PARTS = 20
_ON_TIME_S = 15.0
_LATE_S = 30.0
_WAITS_BELOW = 0.02
"""Where a smaller share of trains leave over `_LATE_S` early, a route waits for its timetable."""
_CLOSE_S = 15.0
_CLOSEST_PERCENTILE = 2


@dataclass(eq=False)
class Calibration:
    platforms: list[PlatformLimits] = field(default_factory=list)
    sections: list[SectionLimits] = field(default_factory=list)
    dwells: list[RecordedAt] = field(default_factory=list)
    runs: list[RecordedRun] = field(default_factory=list)
    starts: list[RecordedAt] = field(default_factory=list)
    waiting_routes: list[str] = field(default_factory=list)
    overruns_s: dict[str, float] = field(default_factory=dict)
    """By route: how late most trains are, at most, when they end a trip that they began on time."""
    unrecorded: list[str] = field(default_factory=list)
    """Stations whose times were filled in."""
    empty_slots: int = 0
    extras: int = 0
    """The trains that took one of those."""
    holds: int = 0
    breakdowns: int = 0
    unmeasured: dict[str, list[str]] = field(default_factory=dict)
    """Places with too few trains, by kind."""


def calibrate(timetable: Timetable, visits: Visits) -> Calibration:
    visits, unrecorded = with_unrecorded_stops(timetable, visits)
    found, survey = Calibration(unrecorded=unrecorded), _Survey(timetable, visits)
    found.waiting_routes = survey.waiting_routes
    run_s = np.where(visits.is_last, np.nan, np.roll(visits.arrival_s, -1) - visits.departure_s)
    dwell_s = visits.departure_s - visits.arrival_s
    dwell_s[visits.is_first | visits.is_last] = np.nan
    late_s, comes_late_s = survey.late_s, np.roll(survey.came_late_s, -1)
    behind = np.roll(survey.gap_s <= survey.headway_s + _CLOSE_S, -1) & ~visits.is_last
    stops = ~timetable.is_first & ~timetable.is_last

    def needed_s(
        rows: Ints, took_s: Floats, began_late_s: Floats, ended_late_s: Floats, limit_s: Floats
    ) -> tuple[Floats, bool]:
        """Without breakdowns and holds; and whether enough trains were free to show a limit."""
        rows = rows[~np.isnan(took_s[rows])]
        if len(rows) < FEWEST_TRAINS:
            return took_s[:0], False
        usual = took_s[rows] <= np.median(took_s[rows]) + BREAKDOWN_S
        rows, found.breakdowns = rows[usual], found.breakdowns + int((~usual).sum())
        timed = survey.waits[rows] & (np.abs(ended_late_s[rows]) <= _ON_TIME_S)
        held = timed | behind[rows] | (visits.held[rows] & (took_s is dwell_s))
        free = ~held & (~survey.waits[rows] | (began_late_s[rows] > _LATE_S))
        shown = bool(free.sum() >= FEWEST_TRAINS)
        instead_s = np.median(took_s[rows[free]] if shown else limit_s)
        found.holds += int((held & (took_s[rows] > instead_s)).sum())
        return np.where(held, np.minimum(took_s[rows], instead_s), took_s[rows]), shown

    for place, calls, rows in survey.platforms():
        name, limits = f"{place.station} ({place.route}, direction {place.direction})", {}
        if (there := calls[stops[calls]]).size:
            limit_s = timetable.min_dwell_s[there]
            times_s, shown = needed_s(rows, dwell_s, survey.came_late_s, late_s, limit_s)
            if len(times_s):
                found.dwells.append(RecordedAt(**dict(place), **_spread(times_s)))
            if shown:
                limits["min_dwell_s"], most_s = _limits_s(times_s)
                if most_s > timetable.max_dwell_s[there].min():
                    limits["max_dwell_s"] = most_s
            else:
                found.unmeasured.setdefault("dwell", []).append(name)
        if (closest_s := survey.headway_s[rows].min(initial=np.inf)) < survey.assumed_s(calls):
            limits["min_headway_s"] = round(closest_s)
        if limits:
            found.platforms.append(PlatformLimits(**dict(place), **limits, trains=len(rows)))
        if (starting := calls[timetable.is_first[calls]]).size:
            off_s, empty, filled = match_starts(
                timetable.departure_s[starting], *survey.starts(rows)
            )
            found.empty_slots, found.extras = found.empty_slots + empty, found.extras + filled
            off_s = off_s[np.abs(off_s) <= 2 * BREAKDOWN_S]
            if len(off_s) >= FEWEST_TRAINS:
                found.starts.append(RecordedAt(**dict(place), **_spread(off_s)))
            else:
                found.unmeasured.setdefault("start", []).append(name)

    for section, calls, rows in survey.sections():
        times_s, shown = needed_s(rows, run_s, late_s, comes_late_s, timetable.min_run_s[calls])
        keys = section.model_dump(by_alias=True)
        if len(times_s):
            found.runs.append(RecordedRun(**keys, **_spread(times_s)))
        if shown:
            keys["min_run_s"], keys["max_run_s"] = np.clip(_limits_s(times_s), 1, 7200).tolist()
            found.sections.append(SectionLimits(**keys, trains=len(times_s)))
        else:
            name = f"{section.start} to {section.to} ({section.route})"
            found.unmeasured.setdefault("run", []).append(name)
    found.overruns_s = _overruns_s(timetable, visits)
    return found


def has_only_scheduled_times(timetable: Timetable, visits: Visits) -> bool:
    late_s = _Survey(timetable, visits).late_s
    return bool((late_s == 0).any() and not (abs(late_s) > 0).any())


def _overruns_s(timetable: Timetable, visits: Visits) -> dict[str, float]:
    """For each route, of the worst of its runs from end to end."""
    first, last = timetable.first_call[:-1], timetable.first_call[1:] - 1
    due_s = timetable.arrival_s[last] - timetable.departure_s[first]
    took_s = visits.arrival_s[visits.is_last] - visits.departure_s[visits.is_first]
    journeys = groups_of(visits.station[visits.is_first], visits.station[visits.is_last])
    found: dict[str, float] = {}
    for ends, trips in groups_of(timetable.station[first], timetable.station[last]).items():
        made = journeys.get(ends, trips[:0])
        if len(made := made[took_s[made] > 0]) >= FEWEST_TRAINS:
            trips = trips[np.argsort(timetable.departure_s[first[trips]])]
            left_s = visits.departure_s[visits.is_first][made]
            over_s = took_s[made] - np.interp(
                left_s, timetable.departure_s[first[trips]], due_s[trips]
            )
            route_id = timetable.network.trips[trips[0]].route_id
            found[route_id] = max(
                found.get(route_id, 0.0), np.percentile(over_s, _OVERRUN_PERCENTILE)
            )
    return found


def _limits_s(times_s: Floats) -> list[int]:
    return np.percentile(times_s, (LEAST_PERCENTILE, MOST_PERCENTILE)).round().astype(int).tolist()


def _spread(times_s: Floats) -> dict:
    """The mean of each twentieth of the times, so that a draw among them keeps the mean."""
    parts_s = np.sort(times_s).repeat(_PARTS).reshape(_PARTS, -1).mean(axis=1)
    return {"trains": len(times_s), "seconds": tuple(parts_s.round().astype(int).tolist())}


class _Survey:
    """Sets the visits against the timetable and each other. The arrays are by visit."""

    def __init__(self, timetable: Timetable, visits: Visits) -> None:
        self._timetable, self._visits = timetable, visits
        call = self._timetabled_calls()
        # Trip ids belong to one timetable, so on a day that has few of them the times differ too.
        days, day = np.unique(visits.day, return_inverse=True)
        alike = np.bincount(day, call != NONE, len(days)) > np.bincount(day) / 2
        self._on_timetable = alike[day] | ~alike.any()
        known = np.where(call == NONE, np.nan, 0)
        self.came_late_s = visits.arrival_s - timetable.arrival_s[call] + known
        self.late_s = visits.departure_s - timetable.departure_s[call] + known

        route = np.array([route_id for route_id, _ in visits.lines])[visits.line]
        judged = ~np.isnan(self.late_s) & ~visits.is_first & ~visits.is_last
        early = Counter(route[judged & (self.late_s < -_LATE_S)].tolist())
        seen = sorted(Counter(route[judged].tolist()).items())
        self.waiting_routes = [r for r, count in seen if early[r] < _WAITS_BELOW * count]
        self.waits: Bools = np.isin(route, self.waiting_routes)

        platform = np.zeros(len(visits), np.int64)
        for _, calls, rows in self.platforms():
            platform[rows] = timetable.platform[calls[0]]
        order = np.lexsort((np.fmin(visits.arrival_s, visits.departure_s), visits.day, platform))
        follows = (np.diff(platform[order]) == 0) & (np.diff(visits.day[order]) == 0)
        gap_s = visits.arrival_s[order[1:]] - visits.departure_s[order[:-1]]
        self.gap_s = np.full(len(visits), np.nan)
        """Since the train ahead left. A terminus has several tracks, and so no such gap."""
        self.gap_s[order[1:]] = np.where(follows & (gap_s > 0), gap_s, np.nan)
        self.gap_s[visits.is_first | visits.is_last] = np.nan
        self.headway_s = timetable.min_headway_s[platform]
        """Records can show that trains come closer than was assumed, but not that they cannot."""
        for rows in groups_of(platform).values():
            if len(gaps_s := self.gap_s[rows][self.gap_s[rows] > 0]) >= FEWEST_TRAINS:
                closest_s = np.percentile(gaps_s, _CLOSEST_PERCENTILE)
                self.headway_s[rows] = np.minimum(self.headway_s[rows], closest_s)

    def assumed_s(self, calls: Ints) -> float:
        return self._timetable.min_headway_s[self._timetable.platform[calls[0]]]

    def platforms(self) -> Iterator[tuple[AtPlatforms, Ints, Ints]]:
        """Each line's stations, with their calls in the timetable and their visits."""
        timetable, visits = self._timetable, self._visits
        stations, rows = timetable.network.stations, groups_of(visits.line, visits.station)
        for (line, station), calls in groups_of(self._line_of_call(), timetable.station).items():
            route, direction = visits.lines[line]
            place = AtPlatforms(station=stations[station].id, route=route, direction=direction)
            yield place, calls, rows.get((line, station), calls[:0])

    def sections(self) -> Iterator[tuple[OnSections, Ints, Ints]]:
        """Likewise for each route's sections, with the calls and the visits that lead into them."""
        timetable, visits = self._timetable, self._visits
        stations, routes = timetable.network.stations, [r.id for r in timetable.network.routes]
        route = np.array([routes.index(route_id) for route_id, _ in visits.lines])[visits.line]
        rows = groups_of(route, visits.station, np.roll(visits.station, -1))
        onward = np.where(timetable.is_last, NONE, np.roll(timetable.station, -1))
        for key, calls in groups_of(timetable.route, timetable.station, onward).items():
            if key[2] != NONE:
                ends = {"from": stations[key[1]].id, "to": stations[key[2]].id}
                place = OnSections.model_validate(ends | {"route": routes[key[0]]})
                yield place, calls, rows.get(key, calls[:0])

    def starts(self, rows: Ints) -> tuple[Ints, Floats]:
        """The day and the time of each journey that began with one of these visits."""
        visits = self._visits
        rows = rows[visits.is_first[rows] & self._on_timetable[rows]]
        rows = rows[~np.isnan(visits.departure_s[rows])]
        return visits.day[rows], visits.departure_s[rows]

    def _line_of_call(self) -> Ints:
        number = {line: index for index, line in enumerate(self._visits.lines)}
        trips = self._timetable.network.trips
        return np.array([number[trip.line] for trip in trips])[self._timetable.trip]

    def _timetabled_calls(self) -> Ints:
        timetable, visits = self._timetable, self._visits
        ids = np.array([trip.id for trip in timetable.network.trips], object)[timetable.trip]
        calls = {
            key: call for call, key in enumerate(zip(ids, timetable.station.tolist(), strict=True))
        }
        keys = zip(visits.trip_id, visits.station.tolist(), strict=True)
        return np.array([calls.get(key, NONE) for key in keys], np.int64)
