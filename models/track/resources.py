"""The resources that trains compete for, and the arcs that their order on each one makes.

Every event takes a train into one *place*, which it holds until its next event. An arrival takes a
platform, and a departure the section that follows. A trip's last departure takes a turnback if the
train turns short, and otherwise a layover track, where there is always room. A stretch of single
track is a resource that is made of several places. A vehicle is one that its trips take in turn.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.railway.events import DEPARTURES, by_event
from metrompc.models.railway.legs import least_legs_s
from metrompc.models.railway.timetable import Timetable
from metrompc.models.scenario import Scenario, once_per_scenario

OWN, PLATFORM, ROOM, OPPOSING = range(4)
"""The kinds of arc. An event may wait for the same vehicle's last event, for the last departure
from its platform, for the arrival that makes room in a section or a turnback, and for a train to
leave a stretch of single track."""
FAR_S = 1e7
"""Further off than any time of a day. Events that have happened are ranked this much sooner."""
_INSTANT = 0.01
_LONGEST_QUEUE = 20


@dataclass(frozen=True, eq=False)
class Resources:
    """The places are the platforms, a turnback that leads to each of them, and the sections. If any
    train takes the wrong track, they all come again, as that track is for such trains."""

    place: Ints
    """By event: the place that it takes, or NONE for a layover track."""
    left_by: Ints
    """By event: the one that gives that place up, or NONE."""
    capacity: Ints
    release_s: Floats
    ways: Ints
    """By stretch of single track, and place: the direction in which a train there holds that
    stretch, as 1 or -1; or zero. The last place stands for the layover tracks."""


def resources_of(timetable: Timetable) -> Resources:
    platform, order, count = timetable.platform, timetable.succession, len(timetable.platforms)
    runs, turns = np.flatnonzero(~timetable.is_last), order.turns_from[order.turned]
    pairs, section = np.unique(platform[runs] * count + platform[runs + 1], return_inverse=True)
    place, left_by = by_event(platform, NONE), np.arange(1, 2 * len(timetable) + 1)
    left_by[DEPARTURES][timetable.is_last] = NONE
    place[2 * runs + 1] = 2 * count + section
    place[2 * turns + 1], left_by[2 * turns + 1] = count + platform[order.turned], 2 * order.turned
    places, copies = 2 * count + len(pairs), 1 + timetable.wrong_track.any()
    place += places * (timetable.wrong_track & (place != NONE))
    capacity, release_s = np.ones(places, np.int64), np.zeros(places)
    capacity[2 * count + section] = timetable.section_trains[runs]
    release_s[:count] = timetable.min_headway_s
    ways = np.zeros((len(timetable.single_lines), 2 * places + 1), np.int64)
    for by_place, line in zip(ways, timetable.single_lines, strict=True):
        for (a, b), way in line.ways.items():
            at = a if a == b else 2 * count + np.flatnonzero(pairs == a * count + b)
            by_place[at + places * (line.temporary and way == 1)] = way
    return Resources(
        place,
        left_by,
        np.append(np.tile(capacity, copies), len(timetable)),
        np.append(np.tile(release_s, copies), 0),
        ways[:, [*range(copies * places), NONE]],
    )


def own_gaps_s(timetable: Timetable) -> tuple[Floats, Floats]:
    """By event: the least and the longest time since the same vehicle's last one."""
    least_s, first = least_legs_s(timetable), timetable.first_call[:-1]
    longest_s = by_event(np.roll(timetable.max_run_s, 1), timetable.max_dwell_s)
    least_s[2 * first], longest_s[2 * first] = timetable.succession.turnaround_s[first], np.inf
    return least_s, longest_s


class Arcs(NamedTuple):
    """By kind and event of the day: an event is at least `gap_s` after its `source`, or NONE."""

    source: Ints
    gap_s: Floats
    rank: Floats
    """By event. It rises along every arc."""
    complete: bool
    """False if the order asks more of some resource than it holds, or has trains pass where they
    cannot; what is wholly past is not judged. An arc that runs against the order is left out, so
    the arcs never form a cycle."""


def arcs_of(timetable: Timetable) -> Arcs:
    order, resources = timetable.succession, resources_of(timetable)
    events = np.arange(2 * len(timetable))

    def departure_of(calls: Ints) -> Ints:
        return np.where(calls == NONE, NONE, 2 * calls + 1)

    source, gap_s = np.full((4, len(events)), NONE), np.zeros((4, len(events)))
    first = timetable.first_call[:-1]
    source[OWN], gap_s[OWN] = events - 1, own_gaps_s(timetable)[0]
    source[OWN, 2 * first] = departure_of(order.turns_from[first])
    source[PLATFORM] = by_event(departure_of(order.ahead), departure_of(order.before))
    gap_s[PLATFORM] = by_event(order.headway_s, order.spacing_s)
    first_in, first_out = _link_passages(resources, order.rank, source[ROOM])
    passes = timetable.may_overtake(first_in, first_out) | timetable.may_overtake(
        first_out, first_in
    )
    for way, line in zip(resources.ways[:, resources.place], timetable.single_lines, strict=True):
        _link_stretch(way, order.rank, line.release_s, source[OPPOSING], gap_s[OPPOSING])
    rank, against = _untied(order.rank, source)
    to_come = rank > -FAR_S / 2
    open_conflict = (against & (to_come | to_come[source])).any()
    source[against] = NONE
    passes |= ~(to_come[2 * first_in] & to_come[2 * first_out])
    return Arcs(source, gap_s, rank, bool(passes.all() and not open_conflict))


def _untied(rank: Floats, source: Ints) -> tuple[Floats, Bools]:
    """Puts the events of one instant in the order of their arcs, as when a queue of trains all move
    up at once. Also returns the arcs that still run against the ranks."""
    rank, (kind, event) = rank.copy(), np.nonzero(source != NONE)
    close = rank[source[kind, event]] > rank[event] - _INSTANT
    kind, event = kind[close], event[close]
    for _ in range(_LONGEST_QUEUE):
        ahead = rank[source[kind, event]] - rank[event]
        if not (tied := (ahead >= 0) & (ahead < _INSTANT)).any():
            break
        np.maximum.at(rank, event[tied], (rank[event] + ahead + 1e-6)[tied])
    return rank, (source != NONE) & (rank[source] >= rank)


def _link_passages(resources: Resources, rank: Floats, source: Ints) -> tuple[Ints, Ints]:
    """Where n trains fit, the k-th to enter waits until the (k − n)-th to leave has left. Returns
    the pairs of calls at which the k-th to enter and the k-th to leave are not the same train."""
    enters = 2 * np.flatnonzero(resources.place[DEPARTURES] != NONE) + 1
    enters = enters[~np.isnan(rank[resources.left_by[enters]])]
    place, leaves = resources.place[enters], resources.left_by[enters]
    leaves = leaves[np.lexsort((rank[leaves], place))]
    enters = enters[np.lexsort((np.nan_to_num(rank[enters], nan=-np.inf), place))]
    place = resources.place[enters]
    earlier = np.arange(len(place)) - resources.capacity[place]
    full = (earlier >= 0) & (place[np.maximum(earlier, 0)] == place)
    source[enters[full]] = leaves[earlier[full]]
    swapped = resources.left_by[enters] != leaves
    return resources.left_by[enters[swapped]] // 2, leaves[swapped] // 2


def _link_stretch(way: Ints, rank: Floats, release_s: float, source: Ints, gap_s: Floats) -> None:
    """A train waits for the last of those that entered before it from the other end. Trains leave
    in their order, so that one arc stands for them all. `way` is by event, for its place."""
    changes = way != np.roll(way, 1)
    enters = np.flatnonzero(changes & (way != 0))
    leaves = np.flatnonzero(changes & (np.roll(way, 1) != 0))
    enters, leaves = (events[~np.isnan(rank[leaves])] for events in (enters, leaves))
    in_order = leaves[np.argsort(rank[leaves], kind="stable")]
    source[in_order[1:]] = np.where(
        source[in_order[1:]] == NONE, in_order[:-1], source[in_order[1:]]
    )
    last = {1: NONE, -1: NONE}
    for at in np.argsort(np.nan_to_num(rank[enters], nan=-np.inf), kind="stable").tolist():
        enter, leave, own = enters[at], leaves[at], way.item(enters[at])
        later = source[enter] == NONE or rank[last[-own]] > rank[source[enter]]
        if last[-own] not in (NONE, enter) and later:
            source[enter], gap_s[enter] = last[-own], release_s
        if last[own] == NONE or rank[leave] > rank[last[own]]:
            last[own] = leave


def group_of_trips(scenario: Scenario) -> Ints:
    """By trip. Trips of different groups share no resource, so their orders are independent."""
    timetable = scenario.timetable
    return _group_of_routes(scenario)[timetable.route[timetable.first_call[:-1]]]


@once_per_scenario
def _group_of_routes(scenario: Scenario) -> Ints:
    timetable, count = scenario.timetable, len(scenario.network.routes)
    route, turns_from = timetable.route, timetable.succession.turns_from
    shared = np.arange(len(timetable.platforms))
    for line in timetable.single_lines:
        shared[[a for a, _ in line.ways]] = min(line.ways, default=(0,))[0]
    nodes = np.append(count + shared[timetable.platform], route[turns_from[turns_from != NONE]])
    links = np.append(route, route[turns_from != NONE]), nodes
    graph = coo_array((np.ones(len(nodes)), links), (count + len(shared),) * 2)
    return connected_components(graph, directed=False)[1][:count]
