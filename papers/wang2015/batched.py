"""The passengers of the event-driven model, for many schedules at once.

It gives the same flows as `Passengers.follow`. A queue is kept as everyone who has come less
everyone who has boarded, so departures need not be taken in time order, only after those that they
depend on. That lets a whole wave of departures, in every schedule, share one array operation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from graphlib import CycleError, TopologicalSorter

import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.people.passengers import INSTANT_S, Passengers
from metrompc.models.scenario import Scenario


@dataclass(frozen=True, eq=False)
class BatchFlows:
    """The last axis is the schedule. The first four are by call."""

    alighted: Floats
    boarded: Floats
    crowd: Floats
    load: Floats
    waiting_s: Floats
    """Up to each platform's last departure: Wang 2015 (15)."""
    waiting_after_s: Floats
    """From then to the end of the period: Wang 2015 (43)."""
    walking_s: Floats
    """Between platforms: Wang 2015 (9)."""
    waiting_at_end: Floats
    delivered: Floats


class BatchedModel:
    """`calls` are ascending and yet to depart; `arrives` is False for a train already standing.

    `corners` differ only in routing, and each schedule is run under its own mix of them.
    """

    def __init__(
        self,
        corners: Sequence[Scenario],
        passengers: Passengers,
        now_s: float,
        calls: Ints,
        arrives: Bools,
        reference_s: Floats,
    ) -> None:
        scenario, timetable = corners[0], corners[0].timetable
        self._settings, self._now_s = scenario.settings, now_s
        self._platform, self._queues = timetable.platform[calls], passengers.queues
        stage, nobody = scenario.routing.stage[calls], np.zeros(self._queues.shape[1])
        self._boards = scenario.routing.boards[stage][:, None]
        stays = np.array([corner.routing.stays[stage] for corner in corners])
        self._stays = np.where(arrives[:, None], stays, 1).swapaxes(0, 1)
        self._continues = np.append(np.diff(calls) == 1, False) & ~timetable.is_last[calls]
        self.riders = np.array(
            [passengers.on_board.get(trip, nobody) for trip in timetable.trip[calls].tolist()]
        )
        """By call and destination: on board now, for each trip's first call."""
        self.riders[np.roll(self._continues, 1)] = 0
        self._read_sources(corners, passengers)
        self._read_transfers(corners, stage, arrives)

        self._needs: list[set[int]] = [set() for _ in calls]
        for index in np.flatnonzero(self._continues).tolist():
            self._needs[index + 1].add(index)
        order = np.lexsort((reference_s[2 * calls + 1], self._platform)).tolist()
        self._last = np.full(len(self._queues), NONE)
        for index in order:
            if (before := int(self._last[self._platform[index]])) != NONE:
                self._needs[index].add(before)
            self._last[self._platform[index]] = index
        self._waves: dict[bytes, list[Ints]] = {}

    def _read_sources(self, corners: Sequence[Scenario], passengers: Passengers) -> None:
        """Spans of constant inflow: the demand's intervals, and the groups already walking."""
        edges_s = np.array(corners[0].forecast_inflow.edges_s)
        street = np.array([corner.forecast_inflow.rates for corner in corners])
        groups = [group for groups in passengers.walking for group in groups]
        walking = np.zeros((len(corners), len(groups), *self._queues.shape))
        for index, group in enumerate(groups):
            walking[:, index, group.platform] = group.people / (group.end_s - group.start_s)
        rates = np.hstack((street * passengers.demand_factor[:, None], walking))
        start_s = np.append(edges_s[:-1], [group.start_s for group in groups])
        end_s = np.append(edges_s[1:], [group.end_s for group in groups])
        open_ = end_s > self._now_s
        self._from_s, self._until_s = np.maximum(start_s[open_], self._now_s), end_s[open_]
        self._rates = rates[:, open_].transpose(0, 2, 1, 3)
        """By corner, platform, span and destination."""

    def _read_transfers(self, corners: Sequence[Scenario], stage: Ints, arrives: Bools) -> None:
        found = [
            (index, walks[0].platform, walks[0].walk_s, [walk.share for walk in walks])
            for index in np.flatnonzero(arrives).tolist()
            for walks in zip(*(c.routing.changes[stage[index]] for c in corners), strict=True)
        ]
        self._feeder = np.array([group[0] for group in found], np.int64)
        self._target = np.array([group[1] for group in found], np.int64)
        self._walk_s = np.array([group[2] for group in found], float)[:, None]
        shape = (len(found), len(corners), self._queues.shape[1])
        self._shares = np.array([group[3] for group in found]).reshape(shape)

    def run(
        self, arrival_s: Floats, departure_s: Floats, weights: Floats, end_s: float
    ) -> BatchFlows:
        """Times are by call and schedule; `weights` by schedule and corner."""
        feeds = self._target[:, None] == self._platform
        feeds &= arrival_s[self._feeder].min(axis=1)[:, None] < departure_s.max(axis=1)
        try:
            waves = self._order(feeds)
        except CycleError:
            # The schedules disagree too much about who feeds whom. One alone cannot.
            if len(weights) == 1:
                raise
            halves = [
                self.run(arrival_s[:, half], departure_s[:, half], weights[half], end_s)
                for half in np.array_split(np.arange(len(weights)), 2)
            ]
            names = [field.name for field in fields(BatchFlows)]
            return BatchFlows(*(np.hstack([getattr(h, name) for h in halves]) for name in names))
        return self._carry(waves, feeds, arrival_s, departure_s, weights, end_s)

    def _order(self, feeds: Bools) -> list[Ints]:
        key = np.packbits(feeds).tobytes()
        if key not in self._waves:
            sorter = TopologicalSorter(dict(enumerate(self._needs)))
            for group, index in np.argwhere(feeds).tolist():
                if self._continues[(feeder := int(self._feeder[group])) - 1]:
                    sorter.add(index, feeder - 1)
            sorter.prepare()
            waves = []
            while ready := sorter.get_ready():
                waves.append(np.array(ready))
                sorter.done(*ready)
            self._waves = {key: waves}
        return self._waves[key]

    def _carry(
        self,
        waves: list[Ints],
        feeds: Bools,
        arrival_s: Floats,
        departure_s: Floats,
        weights: Floats,
        end_s: float,
    ) -> BatchFlows:
        """Wang 2015 (13), (14), (16)-(22) and (24)-(35). Arrays of people are by call (or
        platform, or group), schedule and destination."""
        batch, capacity = len(weights), self._settings.trains.capacity
        open_s = np.clip(departure_s[..., None], self._from_s, self._until_s) - self._from_s
        entered = np.zeros((*departure_s.shape, self._queues.shape[1]))
        for weight, rates in zip(weights.T, self._rates, strict=True):
            entered += (open_s * weight[:, None]) @ rates[self._platform]
        stays, shares = weights @ self._stays, weights @ self._shares
        arriving = np.repeat(self.riders[:, None], batch, axis=1)
        balance = np.repeat(self._queues[:, None], batch, axis=1)
        boarded, crowd, stayed = np.zeros((3, *departure_s.shape))
        for wave in waves:
            platform = self._platform[wave]
            queue = balance[platform] + entered[wave]
            for place in np.flatnonzero(feeds[:, wave].any(axis=0)).tolist():
                groups = np.flatnonzero(feeds[:, wave[place]])
                people = arriving[self._feeder[groups]] * shares[groups]
                start_s, span_s = self._walks(groups, people.sum(axis=2), arrival_s)
                come = np.clip((departure_s[wave[place]] - start_s) / span_s, 0, 1)
                queue[place] += np.einsum("gb,gbd->bd", come, people)
            queue *= self._boards[wave]
            staying = arriving[wave] * stays[wave]
            crowd[wave], stayed[wave] = queue.sum(axis=2), staying.sum(axis=2)
            boarded[wave] = np.minimum(crowd[wave], np.maximum(capacity - stayed[wave], 0))
            queue *= (boarded[wave] / np.maximum(crowd[wave], 1e-12))[..., None]
            balance[platform] -= queue
            onward = self._continues[wave]
            arriving[wave[onward] + 1] = (staying + queue)[onward]

        sizes = (arriving[self._feeder] * shares).sum(axis=2)
        start_s, span_s = self._walks(np.arange(len(sizes)), sizes, arrival_s)
        flow = np.einsum("bv,vpk->pbk", weights, self._rates.sum(axis=3))
        queued = self._queues.sum(axis=1)[:, None]

        def waited_s(until_s: Floats) -> Floats:
            """The area between everyone who has come and everyone who has boarded."""
            street = flow * _area_s2(until_s[..., None], self._from_s, self._until_s)
            walked = sizes / span_s * _area_s2(until_s[self._target], start_s, start_s + span_s)
            gone = boarded * np.maximum(until_s[self._platform] - departure_s, 0)
            come = queued * (until_s - self._now_s) + street.sum(axis=2)
            return come.sum(axis=0) + walked.sum(axis=0) - gone.sum(axis=0)

        last_s = np.where(self._last[:, None] == NONE, self._now_s, departure_s[self._last])
        waiting_s = waited_s(last_s)
        street = flow @ (np.clip(end_s, self._from_s, self._until_s) - self._from_s)
        alighted = arriving.sum(axis=2) - stayed
        return BatchFlows(
            alighted=alighted,
            boarded=boarded,
            crowd=crowd,
            load=stayed + boarded,
            waiting_s=waiting_s,
            waiting_after_s=waited_s(np.maximum(last_s, end_s)) - waiting_s,
            walking_s=(sizes * (start_s + span_s / 2 - arrival_s[self._feeder])).sum(axis=0),
            waiting_at_end=(queued + street).sum(axis=0) + sizes.sum(axis=0) - boarded.sum(axis=0),
            delivered=alighted.sum(axis=0) - sizes.sum(axis=0),
        )

    def _walks(self, groups: Ints, sizes: Floats, arrival_s: Floats) -> tuple[Floats, Floats]:
        """When each group begins to reach its platform, and for how long: Wang 2015 (8), (10)."""
        transfers, walk_s = self._settings.transfers, self._walk_s[groups]
        walk_s = walk_s + transfers.walk_per_passenger_s * sizes * (walk_s > 0)
        spread_s = transfers.spread_s + transfers.spread_per_passenger_s * sizes
        spread_s = np.minimum(spread_s, 2 * walk_s)
        start_s = arrival_s[self._feeder[groups]] + walk_s - spread_s / 2
        return start_s, np.maximum(spread_s, INSTANT_S)


def _area_s2(time_s: Floats, start_s: Floats, end_s: Floats) -> Floats:
    """The waiting, up to a time, of people who come at one a second between two times."""
    open_s = np.clip(time_s, start_s, end_s) - start_s
    return open_s * (time_s - start_s - open_s / 2)
