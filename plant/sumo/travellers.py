"""The demand as single people, each with a plan for SUMO to carry out.

A plan says where to ride to, where to change and how long that person's walk takes. It names no
train: in SUMO, people take the first that calls where they are going, and has room.
"""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from metrompc.models.people.inflow import Inflow
from metrompc.models.scenario import Scenario
from metrompc.plant.sumo.tracks import CONCOURSE, STEP_S, STOP_M, edge_of, write_xml

_GOLDEN = (5**0.5 - 1) / 2
_DRAWS = 3
"""Beside those of `disturbances` and `untidiness`."""
_CLEARING_S = 1800.0
"""People plan on trains that still run this long after the period."""
_MOST_RIDES = 12


class Ride(NamedTuple):
    walk_s: float
    """To the platform where it starts."""
    start: int
    end: int


class Traveller(NamedTuple):
    enters_s: float
    destination: int
    rides: list[Ride]
    walk_out_s: float


def draw_travellers(
    scenario: Scenario, inflow: Inflow, scale: float, walk_factor: float, seed: int
) -> list[Traveller]:
    """In order of entering. They are spread as evenly as the demand is, since chance would bunch
    one person in ten far more than it does everyone."""
    random = np.random.default_rng([seed, _DRAWS])
    planner = _Planner(scenario, walk_factor, random)
    edges_s, found = np.array(inflow.edges_s), []
    for platform in range(inflow.rates.shape[1]):
        so_far = np.cumsum(np.append(0, inflow.total_rates[:, platform] * np.diff(edges_s)))
        numbers = np.arange(random.random() / scale, so_far[-1], 1 / scale)
        interval = np.searchsorted(so_far, numbers, side="right") - 1
        shares = np.cumsum(inflow.rates[:, platform], axis=1)
        picks = (random.random() + _GOLDEN * np.arange(len(numbers))) % 1
        for number, at, pick in zip(numbers, interval, picks, strict=True):
            enters_s = edges_s[at] + (number - so_far[at]) / inflow.total_rates[at, platform]
            destination = int(np.searchsorted(shares[at], pick * shares[at, -1], side="right"))
            found.append(planner.plan(float(enters_s), platform, destination))
    return sorted(found, key=lambda traveller: traveller.enters_s)


def write_travellers(folder: Path, travellers: list[Traveller], zero_s: float) -> Path:
    """A person's id is their place in the list. SUMO's clock starts at `zero_s`."""

    def lines() -> Iterator[str]:
        for number, (enters_s, _, rides, _) in enumerate(travellers):
            enters = f'depart="{enters_s - zero_s:.2f}" departPos="{STOP_M}"'
            yield f'<person id="{number}" type="person" {enters}>'
            for index, (walk_s, start, end) in enumerate(rides):
                if index:
                    # SUMO never ends a stop of no length that began beside a second track.
                    left, rest_s = edge_of(rides[index - 1].end), max(walk_s - STEP_S, 0)
                    yield f'<stop edge="{left}" duration="{STEP_S}" jump="{rest_s:.1f}"/>'
                    yield f'<stop edge="{CONCOURSE}" duration="0" jump="0"/>'
                    yield f'<stop edge="{edge_of(start)}" endPos="{STOP_M}" duration="0"/>'
                yield f'<ride from="{edge_of(start)}" to="{edge_of(end)}" lines="ANY"/>'
            yield "</person>"

    return write_xml(folder / "people.rou.xml", "routes", lines())


class _Planner:
    """Follows the scenario's shortest paths, on the published timetable."""

    def __init__(self, scenario: Scenario, walk_factor: float, random: np.random.Generator) -> None:
        timetable, self._routing = scenario.origin.timetable, scenario.origin.routing
        self._transfers, self._walk_factor = scenario.settings.transfers, walk_factor
        self._platforms, self._random = timetable.platforms, random
        stage, period = self._routing.stage, scenario.settings.period
        self._platform = timetable.platform[np.unique(stage, return_index=True)[1]]
        since_start = timetable.departure_s >= period.start
        over = timetable.departure_s >= period.end + _CLEARING_S
        self._trains = np.bincount(stage, since_start & ~over)
        self._lasts = np.bincount(stage, over) > 0
        self._best_stage = cache(self._find_stage)

    def plan(self, enters_s: float, platform: int, destination: int) -> Traveller:
        routing, walk_s = self._routing, 0.0
        rides: list[Ride] = []
        while len(rides) < _MOST_RIDES:
            stage = self._best_stage(platform, destination) + 1
            while (stays := routing.stays[stage, destination]) > (pick := self._random.random()):
                if stage in routing.runs_on:
                    break
                stage += 1
            rides.append(Ride(walk_s, platform, self._platform.item(stage)))
            if stays > pick:
                # SUMO has a vehicle for each trip, so those who would stay aboard step across.
                walk_s, platform = 0.0, routing.runs_on[stage]
                continue
            for walk in routing.changes[stage]:
                if pick < (stays := stays + walk.share[destination]):
                    span_s = self._transfers.span_s(walk.walk_s, people=0)
                    walk_s = self._walk_factor * self._random.uniform(*span_s)
                    platform = walk.platform
                    break
            else:
                break
        exit_s = routing.exit_walk_s[self._platforms[rides[-1].end].station, destination]
        return Traveller(enters_s, destination, rides, exit_s + self._transfers.walk_out_s)

    def _find_stage(self, platform: int, destination: int) -> int:
        """Of the patterns that help: one that keeps running, then one that does not leave them to
        wait where it ends, then the most frequent."""
        routing = self._routing

        def merit(stage: int) -> tuple[bool, bool, bool, float]:
            end = stage + 1
            while routing.stays[end, destination] == 1 and end not in routing.runs_on:
                end += 1
            waits = any(
                walk.platform == self._platform[end] and walk.share[destination]
                for walk in routing.changes[end]
            )
            return self._trains[stage] > 0, self._lasts[stage], not waits, self._trains[stage]

        here = np.flatnonzero(self._platform == platform)
        helps = here[routing.boards[here, destination]].tolist()
        # Those who stay aboard may go on from a stop where nobody else can get on.
        return max(helps or here[routing.stays[here, destination] > 0].tolist(), key=merit)
