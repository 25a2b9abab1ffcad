"""Demand split over platforms: Wang 2015 (2), (4) and (5), and Liu 2023 (1)."""

from bisect import bisect_right
from collections.abc import Iterator

import numpy as np

from metrompc.models.arrays import Floats
from metrompc.models.people.demand import Demand
from metrompc.models.people.routing import Routing
from metrompc.models.settings import Transfers


class Inflow:
    """The piecewise-constant rates at which people reach each platform from the street."""

    def __init__(self, demand: Demand, routing: Routing, platforms: int, transfers: Transfers):
        by_origin = demand.rates
        self.edges_s: list[float] = demand.edges_s.tolist()
        self.rates: Floats = np.zeros((len(by_origin), platforms, by_origin.shape[2]))
        """By interval, platform and destination."""
        lengths_s = np.diff(demand.edges_s)
        self.walk_in_s = 0.0
        """Passenger-seconds from the street to the platform, over the whole period."""
        for origin, walks in enumerate(routing.entries):
            for walk in walks:
                rates = by_origin[:, origin] * walk.share
                self.rates[:, walk.platform] += rates
                self.walk_in_s += walk.walk_s * float(rates.sum(axis=1) @ lengths_s)
        self.total_rates: Floats = self.rates.sum(axis=2)
        entering = self.total_rates * lengths_s[:, None]
        each_s = transfers.walk_in_s + transfers.walk_in_per_flow_s * self.total_rates
        self.walk_in_s += float((entering * each_s).sum())
        self.total = float(entering.sum())

    def pieces(self, start_s: float, end_s: float) -> Iterator[tuple[int, float, float]]:
        """The intervals that a span of time meets, each with the start and end of the overlap."""
        edges = self.edges_s
        interval = max(bisect_right(edges, start_s) - 1, 0)
        while interval < len(edges) - 1 and edges[interval] < end_s:
            yield interval, max(start_s, edges[interval]), min(end_s, edges[interval + 1])
            interval += 1

    def between(self, platform: int, start_s: float, end_s: float) -> Floats:
        """How many reach the platform in a span of time, by destination."""
        entering = np.zeros(self.rates.shape[2])
        for interval, begins_s, ends_s in self.pieces(start_s, end_s):
            entering += self.rates[interval, platform] * (ends_s - begins_s)
        return entering
