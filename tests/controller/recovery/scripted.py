"""A dispatcher who works from a script, on `tests.networks.shuttle`."""

import numpy as np

from metrompc.controller.local import LocalController
from tests.networks import DAY, closed_loop

BLOCKED = {"route": "L", "between": ["C", "D"], "at": "00:35", "duration_s": 1200}
"""From 2100 s to 3300 s."""


class Scripted(LocalController):
    """`script` maps a time to an order to give then, or to a function of the controller."""

    def __init__(self, scenario, script=None):
        super().__init__(scenario)
        self.script, self.plans = dict(script or {}), {}

    def __call__(self, measurement):
        now_s = DAY.seconds(measurement.time)
        for time_s in sorted(time_s for time_s in self.script if time_s <= now_s):
            action = self.script.pop(time_s)
            action(self) if callable(action) else self.give(action)
        self.plans[now_s] = plan = super().__call__(measurement)
        assert (plan.source, plan.detail) == ("optimised", None)
        return plan


def play(scenario, controller, script=None, disturbance="calm", seed=1, **control):
    desk = Scripted(scenario.with_control(controller=controller, **control), script)
    return closed_loop(scenario, controller, disturbance, seed, ask=desk), desk.plans


def calls_of(run, trip_id):
    """By stop: the arrival, the departure and the number who got off."""
    made = run.made
    return {
        made.timetable.stop_id(call): (made.arrival[row], made.departure[row], made.alighted[row])
        for row, call in enumerate(made.calls)
        if made.timetable.trip_id(call) == trip_id
    }


def assert_all_is_conserved(run, trains=6):
    """Everyone gets home, and each train starts a trip where it ended the last, after it did."""
    made, timetable = run.made, run.made.timetable
    assert (run.summary["stranded"], run.summary["first_violations"]) == (0, [])
    assert np.isclose(made.boarded.sum(), made.alighted.sum())
    assert len(set(made.vehicle_ids.values())) == trains
    where = {}
    for row in np.argsort(made.arrival, kind="stable"):
        call = made.calls[row]
        vehicle_id = made.vehicle_ids[timetable.trip[call]]
        station, left_s = where.get(vehicle_id, (timetable.station[call], -np.inf))
        assert left_s <= made.arrival[row]
        assert station == timetable.station[call] or not timetable.is_first[call]
        where[vehicle_id] = timetable.station[call], made.departure[row]
