"""How many people are where, and bound for where.

The passenger model runs from the last step to this one, under the forecast. Counts then correct its
totals, while destinations keep the model's proportions. What the counts keep showing corrects the
forecast itself, and the pace at which people change trains.
"""

from dataclasses import dataclass

import numpy as np

from metrompc.controller.estimation.counts import Counts, read_counts
from metrompc.controller.estimation.walks import Walks, change_times_from
from metrompc.controller.packing import shortened
from metrompc.controller.state import Crowds, platform_names, same_platforms
from metrompc.controller.tracking.progress import Progress
from metrompc.controller.tracking.tracker import Tracked
from metrompc.models.arrays import NONE, Floats, Ints
from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.plan import PlanWarning
from metrompc.models.people.changing import PRIOR, Change
from metrompc.models.people.passengers import EARLIER, Group, Passengers
from metrompc.models.railway.events import DEPARTURES, events_of
from metrompc.models.scenario import Scenario

# How far an estimate moves towards a count. A load sums many queues, so the model knows it better.
_QUEUE_GAIN = 0.5
_LOAD_GAIN = 0.3
_DEMAND_GAIN = 0.25
_FEW_PEOPLE = 30.0
"""Keeps the count of a nearly empty platform from swinging the forecast."""
_FACTOR_RANGE = (0.1, 10.0)


@dataclass(frozen=True, eq=False)
class Estimate:
    passengers: Passengers
    walks: Walks
    departed: Ints
    """The calls left since the last step."""
    departed_load: Floats
    warnings: list[PlanWarning]
    counted: bool
    """Whether any count was used."""

    def remember(self) -> Crowds:
        passengers = self.passengers
        destinations = passengers.queues.shape[1]
        # Surges come from the orders at every step.
        groups = [g for groups in passengers.walking for g in groups if g.feeder != NONE]
        network = passengers.scenario.network
        return Crowds(
            platforms=platform_names(passengers.scenario.timetable),
            stations=tuple(station.id for station in network.stations),
            runs=tuple(network.runs[trip] for trip in passengers.on_board),
            queues=shortened(passengers.queues),
            on_board=shortened(np.reshape(list(passengers.on_board.values()), (-1, destinations))),
            walks=np.reshape(
                [(g.platform, g.start_s, g.end_s, *g.change) for g in groups], (-1, 6)
            ),
            walking=shortened(np.reshape([group.people for group in groups], (-1, destinations))),
            demand_factor=passengers.demand_factor,
            evidence=shortened(self.walks.evidence),
            changes=self.walks.changes,
            left=self.walks.left,
        )


def estimate(
    crowds: Crowds | None, tracked: Tracked, measurement: Measurement, then_s: float
) -> Estimate:
    progress, scenario = tracked.progress, tracked.progress.scenario
    now_s, live = scenario.day.seconds(measurement.time), progress.live
    passengers = Passengers(scenario, scenario.forecast_inflow, then_s)
    platforms = len(scenario.timetable.platforms)
    walks = Walks(np.zeros((platforms, len(PRIOR))), np.zeros((0, 6)), np.zeros(platforms))
    if crowds is not None:
        _restore(passengers, walks, crowds)
    passengers.change_times = change_times_from(walks.evidence)
    for surge in tracked.restrictions.surges:
        passengers.walking[surge.platform].append(surge)
    calls = np.unique(tracked.made // 2)
    events = events_of(calls)
    made = np.isin(events, tracked.made)
    flows = passengers.follow(
        calls, np.where(made, np.maximum(progress.times_s[events], then_s), np.nan)
    )
    passengers.advance_all(now_s)
    # Whoever is still aboard a trip that has been withdrawn or cut short is put on the platform.
    at = np.where(scenario.timetable.withdrawn, tracked.were_at, progress.next_event)
    at = np.minimum(at, progress.end - 1)
    for trip in sorted(passengers.on_board):
        if not live[trip] or at[trip] == progress.end[trip] - 1:
            passengers.set_down(at.item(trip) // 2)

    alighted = dict(zip(calls.tolist(), flows.alighted.tolist(), strict=True))
    counts = read_counts(passengers, tracked, measurement, then_s, alighted)
    departed = made[DEPARTURES]
    walks.move_on(then_s, now_s, flows.groups, passengers.change_times)
    walks.weigh_queues(passengers, counts, then_s, now_s)
    walks.weigh_loads(passengers, counts, progress, calls[departed])
    passengers.change_times = change_times_from(walks.evidence)

    _blend_queues(passengers, counts, then_s, now_s)
    surplus = _blend_loads(passengers, counts, progress)
    counted = np.isin(np.arange(platforms), list(counts.queues))
    passengers.demand_factor[~counted] *= 1 + _DEMAND_GAIN * surplus
    np.clip(passengers.demand_factor, *_FACTOR_RANGE, out=passengers.demand_factor)
    heard = bool(counts.queues or counts.loads)
    return Estimate(
        passengers, walks, calls[departed], flows.load[departed], counts.warnings, heard
    )


def _restore(passengers: Passengers, walks: Walks, crowds: Crowds) -> None:
    """Under another day's timetable, people whose platform, train or destination it lacks go."""
    network, timetable = passengers.scenario.network, passengers.scenario.timetable
    platform = same_platforms(crowds.platforms, platform_names(timetable))
    station = np.array([network.station_index.get(name, NONE) for name in crowds.stations])
    same_stations = np.array_equal(station, np.arange(len(network.stations)))

    def by_destination(people: Floats) -> Floats:
        if same_stations:
            return people
        moved = np.zeros((len(people), len(network.stations)))
        moved[:, station[station != NONE]] = people[:, station != NONE]
        return moved

    for old, queue in enumerate(by_destination(crowds.queues)):
        if (new := platform[old]) != NONE:
            passengers.queues[new] += queue
            passengers.demand_factor[new] = crowds.demand_factor[old]
            walks.evidence[new], walks.left[new] = crowds.evidence[old], crowds.left[old]
    leads_to = np.array(platform)[crowds.changes[:, 0].astype(int)]
    walks.changes = np.column_stack((leads_to, crowds.changes[:, 1:]))[leads_to != NONE]
    for run, riders in zip(crowds.runs, by_destination(crowds.on_board), strict=True):
        if run in network.run_index:
            passengers.on_board[network.run_index[run]] = riders
    walking = zip(crowds.walks.tolist(), by_destination(crowds.walking), strict=True)
    for (old, start_s, end_s, *change), people in walking:
        if (new := platform[int(old)]) != NONE:
            group = Group(
                new, start_s, end_s, people, float(people.sum()), EARLIER, Change(*change)
            )
            passengers.walking[new].append(group)


def _blend_queues(passengers: Passengers, counts: Counts, then_s: float, now_s: float) -> None:
    scenario, inflow = passengers.scenario, passengers.inflow
    for platform, count in counts.queues.items():
        factor, queue = passengers.demand_factor[platform], passengers.queues[platform]
        expected, since_s = queue.sum(), max(then_s, counts.last_left_s[platform])
        entered = factor * inflow.between(platform, since_s, now_s).sum()
        from_street = min(entered / (expected + _FEW_PEOPLE), 1)
        surplus = np.clip((count - expected) / (expected + _FEW_PEOPLE), -1, 1)
        passengers.demand_factor[platform] *= 1 + _DEMAND_GAIN * from_street * surplus
        if expected >= 1:
            queue *= 1 + _QUEUE_GAIN * (count / expected - 1)
        elif count >= 1:
            calls = np.flatnonzero(scenario.timetable.platform == platform)
            queue[:] = count * _mix(scenario, calls)


def _blend_loads(passengers: Passengers, counts: Counts, progress: Progress) -> float:
    """Returns by what share the counts exceeded the model, over all trains."""
    scenario, model = passengers.scenario, 0.0
    capacity = scenario.settings.trains.capacity
    for trip, count in counts.loads.items():
        capacity = scenario.train(progress.seen_event[trip] // 2).capacity
        expected = passengers.load(trip)
        model += expected
        if expected >= 1:
            blend = min(expected + _LOAD_GAIN * (count - expected), capacity)
            passengers.on_board[trip] = passengers.on_board[trip] * blend / expected
        elif count >= 1:
            mix = _mix(scenario, np.array([progress.seen_event[trip] // 2]))
            passengers.on_board[trip] = min(count, capacity) * mix
    return float(np.clip((sum(counts.loads.values()) - model) / (model + capacity), -1, 1))


def _mix(scenario: Scenario, calls: Ints) -> Floats:
    """Destination shares for people at these calls whom the forecast did not expect."""
    routing = scenario.routing
    served = routing.boards[np.unique(routing.stage[calls])].any(axis=0)
    usual = scenario.forecast_inflow.rates[:, scenario.timetable.platform[calls[0]]].sum(axis=0)
    mix = usual * served if usual @ served > 0 else served.astype(float)
    return mix / max(mix.sum(), 1e-9)
