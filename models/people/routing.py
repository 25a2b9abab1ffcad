"""Where passengers go: splitting and transfer rates from shortest paths.

On a platform, people take the first train among the patterns that are worth taking (the
common-lines rule), so nobody boards a train that does not help them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.errors import InputError
from metrompc.models.people.stages import LONGEST_WAIT_S, Stages, find_stages
from metrompc.models.railway.timetable import Timetable
from metrompc.models.settings import Settings, Split

_TIE_S = 1e-3
_MAX_SWEEPS = 30


@dataclass(frozen=True, eq=False)
class Walk:
    """The share, by destination, of some passengers that walks to a platform."""

    platform: int
    walk_s: float
    share: Floats


class Ways(NamedTuple):
    """A routing's `changes` as arrays. A cell is a stage and a destination."""

    changing: Bools
    """By stage and destination: whether anyone who is bound there may change trains."""
    first_entry: Ints
    """By cell, with one more that closes the last."""
    walk: Ints
    share: Floats
    """These two are by entry, and the rest by walk."""
    platform: Ints
    walk_s: Floats
    instead: Bools
    """It is taken only if the train does not run on as it usually does."""


@dataclass(frozen=True, eq=False)
class Routing:
    stage: Ints
    """By call."""
    boards: Bools
    """By stage and destination: whether the train helps."""
    stays: Floats
    """By stage and destination: the share that stays on board."""
    changes: tuple[list[Walk], ...]
    """By stage. Whoever neither stays nor changes leaves the network."""
    entries: tuple[list[Walk], ...]
    """By origin station."""
    exit_walk_s: Floats
    """By station and destination: the walk of those who get off at a neighbouring station."""
    journey_s: Floats
    """By origin and destination: the expected journey, with the penalty for each change.
    Infinite where no train helps: there is no path, or walking is quicker."""
    runs_on: Mapping[int, int] = field(default_factory=dict)
    """By last stage at which riders may stay aboard: the platform where the next trip starts."""
    usual: "Routing | None" = None
    """For a working day, the routing whose stages come first in this one."""

    @cached_property
    def ways(self) -> Ways:
        known = self.usual.ways if self.usual else None
        done = len(known.changing) if known else 0
        if known and done == len(self.boards):
            return known
        walks = [
            (stage, walk, False)
            for stage in range(done, len(self.boards))
            for walk in self.changes[stage]
        ]
        walks += [
            (stage, Walk(platform, 0.0, self.stays[stage]), True)
            for stage, platform in self.runs_on.items()
            if stage >= done
        ]
        return _tabulate(walks, self.boards.shape, known)


def _tabulate(
    walks: list[tuple[int, Walk, bool]], shape: tuple[int, ...], known: Ways | None
) -> Ways:
    """Each walk comes with its stage and its `instead`. They are added to those `known`."""
    stages, destinations = shape
    done, numbered = (len(known.changing), len(known.platform)) if known else (0, 0)
    shares = np.reshape([walk.share for _, walk, _ in walks], (-1, destinations))
    number, destination = np.nonzero(shares > 0)
    cell = np.array([stage - done for stage, _, _ in walks], np.int64)[number] * destinations
    cell += destination
    order, counts = np.argsort(cell), np.bincount(cell, minlength=(stages - done) * destinations)
    new: tuple[np.ndarray, ...] = (
        counts.reshape(-1, destinations) > 0,
        np.cumsum(counts) + (len(known.walk) if known else 0),
        number[order] + numbered,
        shares[number, destination][order],
        np.array([walk.platform for _, walk, _ in walks], np.int64),
        np.array([walk.walk_s for _, walk, _ in walks], float),
        np.array([instead for _, _, instead in walks], bool),
    )
    old = known or (new[0][:0], np.zeros(1, np.int64), *(column[:0] for column in new[2:]))
    return Ways._make(map(np.concatenate, zip(old, new, strict=True)))


def build_routing(timetable: Timetable, settings: Settings) -> Routing:
    stages = find_stages(timetable, settings)
    station = timetable.station_of_platform
    between = _station_walks_s(timetable, settings)
    to_street = between.copy()
    np.fill_diagonal(to_street, 0)
    walk_s = between[np.ix_(station, station)]
    np.fill_diagonal(walk_s, 0)
    exit_s = to_street[station]
    penalty_s = settings.transfers.change_penalty_s
    change_s = np.where(_forbidden(timetable), np.inf, walk_s)
    riding, waiting, alighting = _costs_to_go(stages, change_s + penalty_s, exit_s)

    at = stages.platform
    boards = np.isfinite(riding) & (riding <= waiting[at] + _TIE_S) & stages.pickup[:, None]
    changing = alighting < exit_s
    # A long dwell must not send people off a train that they would then board again.
    sitting_s = np.minimum(stages.dwell_s, penalty_s)[:, None]
    leaving_s = np.where(stages.drop_off[:, None], alighting[at], np.inf)
    stays = np.isfinite(riding) & (riding + sitting_s <= leaving_s + _TIE_S)
    by_platform = [
        _best_walks(change_s[platform], waiting, changing[platform])
        for platform in range(len(station))
    ]
    changes = tuple(
        [
            Walk(walk.platform, walk.walk_s, share)
            for walk in by_platform[platform]
            if (share := walk.share * ~stays[stage]).any()
        ]
        for stage, platform in enumerate(at)
    )
    entry_s = to_street[:, station]
    journey = np.array([_cheapest(walks, waiting) for walks in entry_s])
    journey[journey >= to_street] = np.inf
    entries = tuple(
        _best_walks(walks, waiting, np.isfinite(journey[origin]))
        for origin, walks in enumerate(entry_s)
    )
    routing = Routing(
        stage=stages.of_call,
        boards=boards,
        stays=stays.astype(float),
        changes=changes,
        entries=entries,
        exit_walk_s=np.where(np.isfinite(to_street), to_street, 0),
        journey_s=journey,
        runs_on={
            stage: at.item(stages.then[stage])
            for stage in np.flatnonzero(stages.is_last & (stages.then != NONE)).tolist()
        },
    )
    for number, split in enumerate(settings.splits):
        _override(routing, timetable, stages, walk_s, split, f"splits[{number}]")
    return routing


def reroute(routing: Routing, timetable: Timetable, rows: Ints, ends_early: Bools) -> Routing:
    """The routing of a working day, whose calls follow these rows of the usual one.

    People take the first train that carries them forward. They get off where it ends, or before a
    stop that it will pass and that they need, and wait on that platform for the next.
    """
    stage, usual = routing.stage[rows], routing.usual or routing
    passes_next = np.roll(timetable.passes, -1)
    odd = np.flatnonzero(ends_early | timetable.passes | passes_next)
    if not len(odd):
        return replace(routing, stage=stage, usual=usual)
    boards, stays = routing.boards[stage[odd]], routing.stays[stage[odd]]
    changes: list[list[Walk]] = []
    for row, call in enumerate(odd.tolist()):
        if timetable.passes[call]:
            boards[row], stays[row] = False, 1
            changes.append([])
            continue
        carried, passed = np.full(stays.shape[1], not ends_early[call]), call + 1
        while passed < len(stage) and timetable.passes[passed]:
            carried &= routing.stays[stage[passed]] > 0
            passed += 1
        waiting = Walk(timetable.platform.item(call), 0.0, stays[row] * ~carried)
        changes.append([*routing.changes[stage[call]], waiting])
        boards[row] &= carried
        stays[row] *= carried
    stage[odd] = len(routing.boards) + np.arange(len(odd))
    return replace(
        routing,
        stage=stage,
        boards=np.vstack((routing.boards, boards)),
        stays=np.vstack((routing.stays, stays)),
        changes=(*routing.changes, *changes),
        usual=usual,
    )


def _station_walks_s(timetable: Timetable, settings: Settings) -> Floats:
    network = timetable.network
    walks = np.full((len(network.stations),) * 2, np.inf)
    np.fill_diagonal(walks, settings.transfers.walk_s)
    for (origin, destination), walk_s in network.walks_s.items():
        walks[network.station_index[origin], network.station_index[destination]] = walk_s
    return walks


def _forbidden(timetable: Timetable) -> Bools:
    """By platform and platform: no route of the one may be changed for any of the other."""
    no_change, platforms = timetable.network.no_change, timetable.platforms
    found, stops = np.zeros((len(platforms),) * 2, bool), {c[0] for pair in no_change for c in pair}
    calling = {
        number: {(platform.stop_id, route_id) for route_id, _ in platform.lines}
        for number, platform in enumerate(platforms)
        if platform.stop_id in stops
    }
    for here, there in product(calling, calling):
        found[here, there] = no_change.issuperset(product(calling[here], calling[there]))
    return found


def _costs_to_go(stages: Stages, change_s: Floats, exit_s: Floats) -> tuple[Floats, Floats, Floats]:
    """Seconds to each destination: leaving a stage on board, waiting on a platform, and having
    just got off at one. Each sweep allows one more change."""
    riding = np.full((len(stages.platform), exit_s.shape[1]), np.inf)
    waiting = np.full(exit_s.shape, np.inf)
    alighting = exit_s
    stages_at = [np.flatnonzero(stages.platform == platform) for platform in range(len(exit_s))]
    for _ in range(_MAX_SWEEPS):
        for stage in np.flatnonzero(stages.then != NONE)[::-1].tolist():
            then = stages.then[stage]
            onward = riding[then] + stages.dwell_s[then]
            if stages.drop_off[then]:
                onward = np.minimum(alighting[stages.platform[then]], onward)
            riding[stage] = stages.run_s[stage] + onward
        earlier, boarding = waiting, np.where(stages.pickup[:, None], riding, np.inf)
        waiting = np.array([_common_lines(boarding[s], stages.trains_per_s[s]) for s in stages_at])
        alighting = np.minimum(exit_s, [_cheapest(walks, waiting) for walks in change_s])
        if np.allclose(waiting, earlier, rtol=0, atol=0.5):
            break
    return riding, waiting, alighting


def _common_lines(riding_s: Floats, trains_per_s: Floats) -> Floats:
    """The least expected cost over sets of patterns: half their joint gap, plus the mean ride."""
    order = np.argsort(riding_s, axis=0)
    frequency = trains_per_s[order]
    joint = np.cumsum(frequency, axis=0)
    ride = np.cumsum(frequency * np.take_along_axis(riding_s, order, axis=0), axis=0) / joint
    return (np.minimum(0.5 / joint, LONGEST_WAIT_S) + ride).min(axis=0)


def _cheapest(walk_s: Floats, waiting_s: Floats) -> Floats:
    near = np.flatnonzero(np.isfinite(walk_s))
    return (walk_s[near, None] + waiting_s[near]).min(axis=0, initial=np.inf)


def _best_walks(walk_s: Floats, waiting_s: Floats, wanted: Bools) -> list[Walk]:
    if not wanted.any():
        return []
    near = np.flatnonzero(np.isfinite(walk_s))
    best = near[(walk_s[near, None] + waiting_s[near]).argmin(axis=0)]
    return [
        Walk(platform, float(walk_s[platform]), (wanted & (best == platform)).astype(float))
        for platform in np.unique(best[wanted]).tolist()
    ]


def _override(
    routing: Routing, timetable: Timetable, stages: Stages, walk_s: Floats, split: Split, key: str
) -> None:
    index = timetable.network.station_index
    for part, name in (("station", split.station), ("destination", split.destination)):
        if name not in index:
            raise InputError(f'{key}.{part}: no station has the id "{name}"')
    destination = index[split.destination]
    shares: dict[int, float] = {}
    for line in split.to:
        found = timetable.require_platforms(split.station, line.route, line.direction, key)
        useful = [p for p in found if routing.boards[stages.platform == p, destination].any()]
        if not useful or split.station == split.destination:
            raise InputError(
                f'{key}: route "{line.route}" in direction {line.direction} '
                f'does not lead from "{split.station}" to "{split.destination}"'
            )
        shares[useful[0]] = shares.get(useful[0], 0) + line.share

    def redirect(walks: list[Walk], wanted: dict[int, float], times_s: Floats) -> None:
        for walk in walks:
            walk.share[destination] = 0
        for platform, share in wanted.items():
            if all(walk.platform != platform for walk in walks):
                walks.append(Walk(platform, float(times_s[platform]), np.zeros(len(index))))
            next(w for w in walks if w.platform == platform).share[destination] = share

    if split.arriving_on is None:
        redirect(routing.entries[index[split.station]], shares, np.zeros(len(walk_s)))
        return
    arriving = split.arriving_on
    for platform in timetable.require_platforms(
        split.station, arriving.route, arriving.direction, key
    ):
        for stage in np.flatnonzero(stages.platform == platform):
            wanted = dict(shares)
            onward = routing.boards[stage, destination]
            routing.stays[stage, destination] = wanted.pop(platform, 0) if onward else 0
            redirect(routing.changes[stage], wanted, walk_s[platform])
