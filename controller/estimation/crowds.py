"""How many people are where, and bound for where.

The passenger model runs from the last step to this one, under the forecast. Counts then correct its
totals, while destinations keep the model's proportions. What the counts keep showing corrects the
forecast itself.
"""

from dataclasses import dataclass

import numpy as np

from controller.state import Crowds, PlatformName, platform_names
from controller.tracking.progress import Progress
from controller.tracking.reports import Sighting
from controller.tracking.tracker import Tracked
from models.arrays import NONE, Bools, Floats, Ints
from models.messages.measurement import Measurement
from models.messages.plan import PlanWarning, WarningCode
from models.people.passengers import EARLIER, Group, Passengers
from models.railway.events import DEPARTURES, events_of
from models.scenario import Scenario

# How far an estimate moves towards a count. A load sums many queues, so the model knows it better.
_QUEUE_GAIN = 0.5
_LOAD_GAIN = 0.3
_DEMAND_GAIN = 0.25
_FEW_PEOPLE = 30.0
"""Keeps the count of a nearly empty platform from swinging the forecast."""
_FACTOR_RANGE = (0.1, 10.0)
_LONGEST_FURTHER_STAY_S = 240.0


@dataclass(frozen=True, eq=False)
class Estimate:
    passengers: Passengers
    departed: Ints
    """The calls left since the last step."""
    departed_load: Floats
    warnings: list[PlanWarning]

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
            queues=passengers.queues,
            on_board=np.array(list(passengers.on_board.values())).reshape(-1, destinations),
            walks=np.array([(g.platform, g.start_s, g.end_s) for g in groups]).reshape(-1, 3),
            walking=np.array([group.people for group in groups]).reshape(-1, destinations),
            demand_factor=passengers.demand_factor,
        )


def further_stay_s(overstay_s: Floats) -> Floats:
    """Delays have a long tail, so a train that has overstayed is expected to do so again."""
    return np.minimum(overstay_s, _LONGEST_FURTHER_STAY_S)


def estimate(
    crowds: Crowds | None, tracked: Tracked, measurement: Measurement, then_s: float
) -> Estimate:
    progress, scenario = tracked.progress, tracked.progress.scenario
    now_s, live = scenario.day.seconds(measurement.time), progress.live
    passengers = Passengers(scenario, scenario.forecast_inflow, then_s)
    if crowds is not None:
        _restore(passengers, crowds)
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

    warnings: list[PlanWarning] = []
    counted = _blend_queues(scenario, passengers, progress, measurement, then_s, warnings)
    surplus = _blend_loads(scenario, passengers, progress, tracked.sightings, warnings)
    passengers.demand_factor[~counted] *= 1 + _DEMAND_GAIN * surplus
    np.clip(passengers.demand_factor, *_FACTOR_RANGE, out=passengers.demand_factor)
    return Estimate(passengers, calls[made[DEPARTURES]], flows.load[made[DEPARTURES]], warnings)


def _restore(passengers: Passengers, crowds: Crowds) -> None:
    """Under another day's timetable, people whose platform, train or destination it lacks go."""
    network, timetable = passengers.scenario.network, passengers.scenario.timetable
    platform = _same_platforms(crowds.platforms, platform_names(timetable))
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
    for run, riders in zip(crowds.runs, by_destination(crowds.on_board), strict=True):
        if run in network.run_index:
            passengers.on_board[network.run_index[run]] = riders
    walks = zip(crowds.walks.tolist(), by_destination(crowds.walking), strict=True)
    for (old, start_s, end_s), people in walks:
        if (new := platform[int(old)]) != NONE:
            group = Group(new, start_s, end_s, people, float(people.sum()), EARLIER)
            passengers.walking[new].append(group)


def _same_platforms(old: tuple[PlatformName, ...], new: tuple[PlatformName, ...]) -> list[int]:
    """For each old platform, the new one at its stop that has most of its lines, or NONE."""
    if old == new:
        return list(range(len(new)))
    at_stop: dict[str, list[int]] = {}
    for number, (stop_id, _) in enumerate(new):
        at_stop.setdefault(stop_id, []).append(number)
    return [
        max(at_stop.get(stop_id, [NONE]), key=lambda number: len({*lines} & {*new[number][1]}))
        for stop_id, lines in old
    ]


def _blend_queues(
    scenario: Scenario,
    passengers: Passengers,
    progress: Progress,
    measurement: Measurement,
    then_s: float,
    warnings: list[PlanWarning],
) -> Bools:
    """Returns which platforms had a usable count."""
    timetable, inflow = scenario.timetable, passengers.inflow
    now_s = scenario.day.seconds(measurement.time)
    counted = np.zeros(len(timetable.platforms), bool)
    left = np.flatnonzero(progress.times_s[DEPARTURES] < now_s)
    left = left[2 * left + 1 < progress.next_event[timetable.trip[left]]]
    last_left_s = np.full(len(counted), then_s - 1800)
    np.maximum.at(last_left_s, timetable.platform[left], progress.times_s[DEPARTURES][left])
    for report in measurement.platforms:
        line, station = (report.route_id, report.direction_id), scenario.network.station_of_stop
        found = timetable.find_platforms(report.stop_id, *line)
        found = found or timetable.find_platforms(station.get(report.stop_id, ""), *line)
        if len(found) != 1:
            message = (
                f'route "{report.route_id}" in direction {report.direction_id} has '
                f'{len(found) or "no"} platforms at "{report.stop_id}"; the count is ignored'
            )
            warnings.append(PlanWarning(code=WarningCode.UNKNOWN_PLATFORM, message=message))
            continue
        platform = found[0]
        at_s = now_s if report.counted_at is None else scenario.day.seconds(report.counted_at)
        # A late count is brought up to date, unless a train has taken those people since.
        if report.waiting is None or counted[platform] or at_s < last_left_s[platform]:
            continue
        counted[platform] = True
        factor, queue = passengers.demand_factor[platform], passengers.queues[platform]
        count = report.waiting + factor * inflow.between(platform, at_s, now_s).sum()
        expected = queue.sum()
        entered = factor * inflow.between(platform, max(then_s, last_left_s[platform]), now_s).sum()
        from_street = min(entered / (expected + _FEW_PEOPLE), 1)
        surplus = np.clip((count - expected) / (expected + _FEW_PEOPLE), -1, 1)
        passengers.demand_factor[platform] *= 1 + _DEMAND_GAIN * from_street * surplus
        if expected >= 1:
            queue *= 1 + _QUEUE_GAIN * (count / expected - 1)
        elif count >= 1:
            queue[:] = count * _mix(scenario, np.flatnonzero(timetable.platform == platform))
    return counted


def _blend_loads(
    scenario: Scenario,
    passengers: Passengers,
    progress: Progress,
    sightings: list[Sighting],
    warnings: list[PlanWarning],
) -> float:
    """Returns by what share the counts exceeded the model, over all trains."""
    capacity = scenario.settings.trains.capacity
    counts, model, running = 0.0, 0.0, progress.running
    for sighting in sightings:
        report, trip = sighting.report, scenario.network.run_index[sighting.run]
        if report.load is None or not running[trip]:
            continue
        at, event = report.counted_at, progress.seen_event[trip]
        if at is not None and scenario.day.seconds(at) < progress.times_s[event]:
            continue
        if report.load > capacity:
            message = f"a load of {report.load:.0f} is above the capacity of {capacity:.0f}"
            code = WarningCode.OVER_CAPACITY
            warnings.append(PlanWarning(code=code, message=message, trip_id=report.trip_id))
        # Cutting every high count at the capacity would make full trains seem to have room.
        count, expected = min(report.load, 1.3 * capacity), passengers.load(trip)
        counts, model = counts + count, model + expected
        if expected >= 1:
            blend = min(expected + _LOAD_GAIN * (count - expected), capacity)
            passengers.on_board[trip] = passengers.on_board[trip] * blend / expected
        elif count >= 1:
            mix = _mix(scenario, np.array([event // 2]))
            passengers.on_board[trip] = min(count, capacity) * mix
    return float(np.clip((counts - model) / (model + capacity), -1, 1))


def _mix(scenario: Scenario, calls: Ints) -> Floats:
    """Destination shares for people at these calls whom the forecast did not expect."""
    routing = scenario.routing
    served = routing.boards[np.unique(routing.stage[calls])].any(axis=0)
    usual = scenario.forecast_inflow.rates[:, scenario.timetable.platform[calls[0]]].sum(axis=0)
    mix = usual * served if usual @ served > 0 else served.astype(float)
    return mix / max(mix.sum(), 1e-9)
