"""The day's stop calls as arrays, with the limits that hold at each.

A *call* is one trip's stop at one platform. A trip's calls have consecutive indices. Where the
timetable is tighter than a limit, its own value is the limit at that call, so the timetable itself
is feasible, unless a platform or a section is stated to need longer.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, pairwise

import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.errors import InputError
from metrompc.models.railway.energy import fastest_run_s
from metrompc.models.railway.events import DEPARTURES, by_event
from metrompc.models.railway.network import Network
from metrompc.models.railway.places import Places, trains_by_route
from metrompc.models.railway.platforms import Platform, find_platforms
from metrompc.models.railway.sections import SingleLine, find_single_line, section_trains
from metrompc.models.settings import ON_TIME_S, Limits, SingleTrack, Trains

Calls = Ints | int


@dataclass(frozen=True, eq=False)
class Succession:
    """Who follows whom. Each array has an entry for every call of the day, unless it says not."""

    rank: Floats
    """By event: trains take every resource in the order of these numbers. NaN for an event that is
    not made, or was made too long ago to matter."""
    before: Ints
    """The previous departure from the platform."""
    spacing_s: Floats
    """The least time from that departure to this one."""
    ahead: Ints
    """The call that must clear the track first. It is `before`, except where the timetable has
    two trains in the station at once, which shows that there is a second track."""
    headway_s: Floats
    """The least time from that call's departure to this arrival."""
    turns_from: Ints
    """At a trip's first call, the last call of the same train's previous trip."""
    turnaround_s: Floats
    """The least time from that call's departure to this arrival."""
    turned: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Not by call: the first calls whose trains come from a short turn."""


@dataclass(frozen=True, eq=False)
class Timetable:
    network: Network
    platforms: tuple[Platform, ...]
    first_call: Ints
    """By trip, with one more entry that closes the last trip."""
    trip: Ints
    source: Ints
    """The published timetable's call whose limits and usual passengers this one has."""
    platform: Ints
    stop_sequence: Ints
    arrival_s: Floats
    departure_s: Floats
    is_first: Bools
    is_last: Bools
    passes: Bools
    """The train runs through without stopping."""
    wrong_track: Bools
    """By event: the platform or section that it takes is that of the other direction."""
    on_slot: Bools
    """The call is at a published time, so its gaps to other such calls are known to be workable."""
    withdrawn: Bools
    """By trip."""
    distance_m: Floats
    """To the trip's next call; zero at its last, like the three run times."""
    run_s: Floats
    min_run_s: Floats
    max_run_s: Floats
    min_dwell_s: Floats
    max_dwell_s: Floats
    earliest_departure_s: Floats
    min_headway_s: Floats
    min_turnaround_s: Floats
    """These two are by platform."""
    section_trains: Ints
    """How many trains fit between the call and the next."""
    succession: Succession
    single_lines: tuple[SingleLine, ...] = ()

    def __len__(self) -> int:
        return len(self.trip)

    def calls_of(self, trip: int) -> range:
        return range(self.first_call[trip], self.first_call[trip + 1])

    def next_events(self, time_s: float) -> Ints:
        """By trip: the first event that is not scheduled before this time."""
        passed = np.bincount(self.trip.repeat(2), self.times_s < time_s, len(self.withdrawn))
        return 2 * self.first_call[:-1] + passed.astype(np.int64)

    def calls_in(self, other: "Timetable") -> Ints:
        """By call: the same one in a layout whose trips have the same indices, or NONE."""
        ours, theirs = ((t.trip << 32) + t.stop_sequence for t in (self, other))
        found = np.minimum(np.searchsorted(theirs, ours), len(theirs) - 1)
        return np.where(theirs[found] == ours, found, NONE)

    def in_order(self, rank: Floats, turns: tuple[np.ndarray, ...] = ()) -> "Timetable":
        """With its events in this order. `turns` replace the last three arrays of its
        `Succession`. At one instant, the train that has stood longest leaves first."""
        tie_break = 1e-6 * (self.departure_s - self.arrival_s)
        rank = rank + by_event(tie_break, -tie_break)
        usual, platform = self.succession, self.platform
        turns = turns or (usual.turns_from, usual.turnaround_s, usual.turned)
        order = np.lexsort((rank[DEPARTURES], platform))
        order, calls = order[~np.isnan(rank[DEPARTURES][order])], np.arange(len(self))
        before = np.full(len(self), NONE)
        before[order[1:]] = np.where(np.diff(platform[order]) == 0, order[:-1], NONE)
        ahead, beside = before.copy(), calls
        while len(beside := beside[self.side_by_side(beside, ahead[beside])]):
            ahead[beside] = before[ahead[beside]]
        spacing_s, headway_s = (
            np.minimum(self.min_headway_s[platform], self.timetabled_gap_s(calls, other, due_s))
            for other, due_s in ((before, self.departure_s), (ahead, self.arrival_s))
        )
        return replace(
            self, succession=Succession(rank, before, spacing_s, ahead, headway_s, *turns)
        )

    def timetabled_gap_s(self, calls: Calls, others: Calls, due_s: Floats | float) -> Floats:
        """From the departure of another call at the platform to an event of this one, which is due
        at `due_s`. Two trains may be closer than the headway only if the timetable has the same two
        so, in the same order; for any others the gap is infinite."""
        left_s = self.departure_s[others]
        alike = self._timetabled(calls, others) & (left_s <= self.departure_s[calls])
        gap_s = np.where(alike, np.maximum(due_s - left_s, 0), np.inf)
        return np.where(self._on_other_tracks(calls, others), 0, gap_s)

    def side_by_side(self, calls: Calls, others: Calls) -> Bools:
        """Whether both can be at the platform at once: the timetable has them so, which shows a
        second track, or one of them is on the wrong track."""
        overlap = self.arrival_s[calls] < self.departure_s[others]
        overlap &= self.arrival_s[others] < self.departure_s[calls]
        return (self._timetabled(calls, others) & overlap) | self._on_other_tracks(calls, others)

    def may_overtake(self, calls: Calls, others: Calls) -> Bools:
        """Whether the timetable shows that a train can pass another on the way to these calls."""
        follows = self.departure_s[others - 1] <= self.departure_s[calls - 1]
        passes = follows & (self.arrival_s[calls] < self.departure_s[others])
        return (self._timetabled(calls, others) & passes) | self.side_by_side(calls, others)

    def _timetabled(self, calls: Calls, others: Calls) -> Bools:
        return self.on_slot[calls] & self.on_slot[others] & (others != NONE)

    def _on_other_tracks(self, calls: Calls, others: Calls) -> Bools:
        return (self.wrong_track[2 * calls] != self.wrong_track[2 * others]) & (others != NONE)

    def single_line(self, between: tuple[str, str]) -> SingleLine:
        """The track from one station to another, as it is worked when one of two is out of use."""
        ends = pairwise(self.first_call.tolist())
        stops = {trip.stop_ids: end for trip, end in zip(self.network.trips, ends, strict=True)}
        patterns = [tuple(self.platform[first:end].tolist()) for first, end in stops.values()]
        line = find_single_line(
            SingleTrack(between=between), self.network, self.platforms, patterns
        )
        return line._replace(temporary=True)

    def trip_id(self, call: int) -> str:
        return self.network.trips[self.trip[call]].id

    def stop_id(self, call: int) -> str:
        return self.platforms[self.platform[call]].stop_id

    def find_call(self, trip_id: str, stop_sequence: int) -> int | None:
        trip = self.network.trip_index.get(trip_id)
        if trip is None or stop_sequence not in self.network.trips[trip].stop_sequences:
            return None
        position = self.network.trips[trip].stop_sequences.index(stop_sequence)
        return int(self.first_call[trip]) + position

    def find_platforms(self, place: str, route_id: str, direction_id: int) -> list[int]:
        """The platforms of a line at a stop or a station. A branch or a loop may have several."""
        return self._platforms_at.get((place, route_id, direction_id), [])

    def only_direction(self, place: str, route_id: str) -> int | None:
        """The direction in which a route calls at a place, if there is just one."""
        ways = [way for way in (0, 1) if self.find_platforms(place, route_id, way)]
        return ways[0] if len(ways) == 1 else None

    def require_platforms(
        self, place: str, route_id: str, direction_id: int, key: str
    ) -> list[int]:
        """As `find_platforms`, for a place that the user named under `key`."""
        found = self.find_platforms(place, route_id, direction_id)
        if not found:
            raise InputError(
                f'{key}: route "{route_id}" in direction {direction_id} does not call at "{place}"'
            )
        return found

    @cached_property
    def times_s(self) -> Floats:
        """The scheduled times, by event."""
        return by_event(self.arrival_s, self.departure_s)

    @cached_property
    def route(self) -> Ints:
        """By call: its number among the network's routes."""
        return _route_numbers(self.network)[self.trip]

    @cached_property
    def too_tight(self) -> Bools:
        """By call: its dwell or the run after it is shorter than that place is stated to need."""
        short = self.departure_s - self.arrival_s < self.min_dwell_s - 1e-6
        return short | (self.run_s < self.min_run_s - 1e-6)

    @cached_property
    def places(self) -> Places:
        return Places(self.network, self.trip, self.station, self.is_last)

    @cached_property
    def station_of_platform(self) -> Ints:
        return np.array([platform.station for platform in self.platforms], np.int64)

    @cached_property
    def station(self) -> Ints:
        """By call."""
        return self.station_of_platform[self.platform]

    @cached_property
    def fingerprint(self) -> str:
        """Changes whenever an index of a call, trip, platform or station changes its meaning."""
        network = self.network
        names = [str(network.day.date), *network.trip_index, *network.station_index]
        digest = hashlib.sha256("\n".join(names).encode())
        digest.update(np.concatenate((self.first_call, self.platform)).astype("<i8").tobytes())
        return digest.hexdigest()

    @cached_property
    def edition(self) -> str:
        """Changes whenever a time does."""
        return hashlib.sha256(self.times_s.astype("<f8").tobytes()).hexdigest()[:16]

    @cached_property
    def _platforms_at(self) -> dict[tuple[str, str, int], list[int]]:
        found: dict[tuple[str, str, int], list[int]] = {}
        for index, platform in enumerate(self.platforms):
            for place in {platform.stop_id, self.network.stations[platform.station].id}:
                for route, direction in platform.lines:
                    found.setdefault((place, route, direction), []).append(index)
        return found


def build_timetable(
    network: Network, limits: Limits, trains: Trains, single_track: Sequence[SingleTrack] = ()
) -> Timetable:
    """Every trip must have at least two stops."""
    trips = network.trips
    platforms, called = find_platforms(network)
    lengths = [len(trip.stop_ids) for trip in trips]
    first_call = np.concatenate(([0], np.cumsum(lengths)))
    trip = np.repeat(np.arange(len(trips)), lengths)
    platform = np.fromiter(chain.from_iterable(called[t.stop_ids] for t in trips), np.int64)
    arrival = np.fromiter(chain.from_iterable(t.arrivals_s for t in trips), float)
    departure = np.fromiter(chain.from_iterable(t.departures_s for t in trips), float)
    distance = np.fromiter(chain.from_iterable((*t.distances_m, 0) for t in trips), float)
    is_first = np.diff(trip, prepend=-1) != 0
    is_last = np.roll(is_first, -1)
    run = np.where(is_last, 0, np.roll(arrival, -1) - departure)
    route = _route_numbers(network)[trip]
    fastest = fastest_run_s(trains_by_route(trains, network, route), distance)
    fastest = np.minimum(run, np.maximum(limits.run_time_factor[0] * run, fastest))

    places = Places(network, trip, np.array([p.station for p in platforms])[platform], is_last)
    dwell, stops = departure - arrival, ~is_first & ~is_last

    def own(key: str, otherwise: Floats | float, where: Bools | bool = True) -> Floats:
        stated = places.stated(limits.sections if "run" in key else limits.platforms, key)
        return np.where(where & ~np.isnan(stated), stated, otherwise)

    def by_platform(key: str) -> Floats:
        """Where routes share one and differ, the longest time."""
        found = np.full(len(platforms), np.nan)
        np.fmax.at(found, platform, own(key, np.nan))
        return np.nan_to_num(found, nan=getattr(limits, key))

    min_run, headway = own("min_run_s", fastest), by_platform("min_headway_s")
    min_dwell = own("min_dwell_s", np.minimum(limits.min_dwell_s, dwell), stops)
    max_dwell = np.maximum(own("max_dwell_s", limits.max_dwell_s), np.maximum(dwell, min_dwell))
    max_run = np.maximum(
        own("max_run_s", limits.run_time_factor[1] * run), np.maximum(run, min_run)
    )
    turnaround = by_platform("min_turnaround_s")
    turns = link_blocks(network, first_call, turnaround[platform])

    service = np.where(is_last, NONE, platform * len(network.routes) + route)
    sparse = ~is_last & (_widest_gap_s(service, departure) > limits.never_early_above_s)
    early_s = min(limits.max_early_s, np.inf if limits.max_late_s is None else -ON_TIME_S[0])

    on_slot = np.ones(len(trip), bool)
    unlinked = Timetable(
        network=network,
        platforms=platforms,
        first_call=first_call,
        trip=trip,
        source=np.arange(len(trip)),
        platform=platform,
        stop_sequence=np.fromiter(chain.from_iterable(t.stop_sequences for t in trips), np.int64),
        arrival_s=arrival,
        departure_s=departure,
        is_first=is_first,
        is_last=is_last,
        passes=~on_slot,
        wrong_track=np.zeros(2 * len(trip), bool),
        on_slot=on_slot,
        withdrawn=np.zeros(len(trips), bool),
        distance_m=distance,
        run_s=run,
        min_run_s=min_run,
        max_run_s=max_run,
        min_dwell_s=min_dwell,
        max_dwell_s=max_dwell,
        min_headway_s=headway,
        min_turnaround_s=turnaround,
        earliest_departure_s=departure - np.where(sparse, 0, early_s),
        section_trains=section_trains(
            platform, is_first, arrival, departure, limits.section_trains
        ),
        succession=Succession(departure, trip, run, trip, run, *turns),
        single_lines=tuple(
            find_single_line(entry, network, platforms, called.values()) for entry in single_track
        ),
    )
    return unlinked.in_order(unlinked.times_s)


def _route_numbers(network: Network) -> Ints:
    number = {route.id: index for index, route in enumerate(network.routes)}
    return np.array([number[trip.route_id] for trip in network.trips], np.int64)


def _widest_gap_s(service: Ints, departure_s: Floats) -> Floats:
    """The longer of the gaps to the previous and the next departure of the same service."""
    order = np.lexsort((departure_s, service))
    gaps = np.where(np.diff(service[order]) == 0, np.diff(departure_s[order]), np.nan)
    widest = np.empty(len(service))
    widest[order] = np.fmax(np.append(gaps, np.nan), np.insert(gaps, 0, np.nan))
    return np.nan_to_num(widest, nan=np.inf)


def link_blocks(network: Network, first_call: Ints, least_s: Floats) -> tuple[Ints, Floats]:
    """`turns_from` and `turnaround_s`."""
    trips = network.trips
    blocks: dict[str, list[int]] = {}
    for index, trip in enumerate(trips):
        if trip.block_id:
            blocks.setdefault(trip.block_id, []).append(index)
    turns_from, turnaround_s = np.full(first_call[-1], NONE), np.zeros(first_call[-1])
    for block in blocks.values():
        for earlier, later in pairwise(sorted(block, key=lambda i: trips[i].departures_s[0])):
            # Trips that overlap cannot be one train, whatever the feed says.
            if (gap_s := trips[later].arrivals_s[0] - trips[earlier].departures_s[-1]) >= 0:
                turns_from[first_call[later]] = first_call[earlier + 1] - 1
                turnaround_s[first_call[later]] = min(least_s[first_call[later]], gap_s)
    return turns_from, turnaround_s
