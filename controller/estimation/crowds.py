"""How many people are where, and bound for where.

The passenger model runs from the last step to this one, under the forecast. Counts then correct its
totals, while destinations keep the model's proportions. What the counts keep showing corrects the
forecast itself.
"""

from dataclasses import dataclass

import numpy as np

from controller.state import Crowds
from controller.tracking.orders import Restrictions
from controller.tracking.positions import Tracked
from controller.tracking.reports import Sighting
from models.arrays import NONE, Bools, Floats, Ints
from models.messages.measurement import Measurement
from models.messages.plan import PlanWarning, WarningCode
from models.people.passengers import Group, Passengers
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
        return Crowds(
            queues=passengers.queues,
            trips=np.array(list(passengers.on_board), np.int64),
            on_board=np.array(list(passengers.on_board.values())).reshape(-1, destinations),
            walks=np.array([(g.platform, g.start_s, g.end_s, g.feeder) for g in groups]).reshape(
                -1, 4
            ),
            walking=np.array([group.people for group in groups]).reshape(-1, destinations),
            demand_factor=passengers.demand_factor,
        )


def nobody(scenario: Scenario) -> Crowds:
    empty = Passengers(scenario, scenario.forecast_inflow, 0)
    return Estimate(empty, np.empty(0, np.int64), np.empty(0), []).remember()


def further_stay_s(overstay_s: Floats) -> Floats:
    """Delays have a long tail, so a train that has overstayed is expected to do so again."""
    return np.minimum(overstay_s, _LONGEST_FURTHER_STAY_S)


def estimate(
    scenario: Scenario,
    crowds: Crowds,
    tracked: Tracked,
    sightings: list[Sighting],
    measurement: Measurement,
    restrictions: Restrictions,
    then_s: float,
) -> Estimate:
    now_s = scenario.day.seconds(measurement.time)
    passengers = _restore(scenario, crowds, then_s)
    for surge in restrictions.surges:
        passengers.walking[surge.platform].append(surge)
    calls = np.unique(tracked.made // 2)
    events = events_of(calls)
    made = np.isin(events, tracked.made)
    flows = passengers.follow(
        calls, np.where(made, np.maximum(tracked.times_s[events], then_s), np.nan)
    )
    passengers.advance_all(now_s)
    for trip in sorted(restrictions.cancelled & passengers.on_board.keys()):
        last_call = scenario.timetable.calls_of(trip)[-1]
        passengers.set_down(min(int(tracked.next_event[trip]) // 2, last_call))

    warnings: list[PlanWarning] = []
    counted = _blend_queues(scenario, passengers, tracked, measurement, then_s, warnings)
    running = [s for s in sightings if s.trip not in restrictions.cancelled]
    surplus = _blend_loads(scenario, passengers, tracked, running, warnings)
    passengers.demand_factor[~counted] *= 1 + _DEMAND_GAIN * surplus
    np.clip(passengers.demand_factor, *_FACTOR_RANGE, out=passengers.demand_factor)
    return Estimate(passengers, calls[made[DEPARTURES]], flows.load[made[DEPARTURES]], warnings)


def _restore(scenario: Scenario, crowds: Crowds, time_s: float) -> Passengers:
    passengers = Passengers(scenario, scenario.forecast_inflow, time_s)
    passengers.queues = crowds.queues.copy()
    passengers.on_board = dict(zip(crowds.trips.tolist(), crowds.on_board, strict=True))
    passengers.demand_factor = crowds.demand_factor.copy()
    for (platform, start_s, end_s, feeder), people in zip(
        crowds.walks.tolist(), crowds.walking, strict=True
    ):
        group = Group(int(platform), start_s, end_s, people, float(people.sum()), int(feeder))
        passengers.walking[group.platform].append(group)
    return passengers


def _blend_queues(
    scenario: Scenario,
    passengers: Passengers,
    tracked: Tracked,
    measurement: Measurement,
    then_s: float,
    warnings: list[PlanWarning],
) -> Bools:
    """Returns which platforms had a usable count."""
    timetable, inflow = scenario.timetable, passengers.inflow
    now_s = scenario.day.seconds(measurement.time)
    counted = np.zeros(len(timetable.platforms), bool)
    left = np.flatnonzero(tracked.times_s[DEPARTURES] < now_s)
    left = left[2 * left + 1 < tracked.next_event[timetable.trip[left]]]
    last_left_s = np.full(len(counted), then_s - 1800)
    np.maximum.at(last_left_s, timetable.platform[left], tracked.times_s[DEPARTURES][left])
    for report in measurement.platforms:
        found = timetable.find_platforms(report.stop_id, report.route_id, report.direction_id)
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
    tracked: Tracked,
    sightings: list[Sighting],
    warnings: list[PlanWarning],
) -> float:
    """Returns by what share the counts exceeded the model, over all trains."""
    capacity = scenario.settings.trains.capacity
    counts, model = 0.0, 0.0
    for sighting in sightings:
        report = sighting.report
        if report.load is None or sighting.event < 2 * scenario.timetable.first_call[sighting.trip]:
            continue
        at = report.counted_at
        if at is not None and scenario.day.seconds(at) < tracked.times_s[sighting.event]:
            continue
        if report.load > capacity:
            message = f"a load of {report.load:.0f} is above the capacity of {capacity:.0f}"
            code = WarningCode.OVER_CAPACITY
            warnings.append(PlanWarning(code=code, message=message, trip_id=report.trip_id))
        # Cutting every high count at the capacity would make full trains seem to have room.
        count, expected = min(report.load, 1.3 * capacity), passengers.load(sighting.trip)
        counts, model = counts + count, model + expected
        if expected >= 1:
            blend = min(expected + _LOAD_GAIN * (count - expected), capacity)
            passengers.on_board[sighting.trip] = (
                passengers.on_board[sighting.trip] * blend / expected
            )
        elif count >= 1:
            mix = _mix(scenario, np.array([sighting.event // 2]))
            passengers.on_board[sighting.trip] = min(count, capacity) * mix
    return float(np.clip((counts - model) / (model + capacity), -1, 1))


def _mix(scenario: Scenario, calls: Ints) -> Floats:
    """Destination shares for people at these calls whom the forecast did not expect."""
    routing = scenario.routing
    served = routing.boards[np.unique(routing.stage[calls])].any(axis=0)
    usual = scenario.forecast_inflow.rates[:, scenario.timetable.platform[calls[0]]].sum(axis=0)
    mix = usual * served if usual @ served > 0 else served.astype(float)
    return mix / max(mix.sum(), 1e-9)
