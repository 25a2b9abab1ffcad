"""The quick form of the passenger model, against the plant's."""

import numpy as np
import pytest

from metrompc.controller.recovery.riders import Demand, Riders
from metrompc.models.people.passengers import Passengers
from tests.networks import played, scenario_of, service


def test_the_same_people_board_each_train_as_in_the_plant():
    # Every time is a whole tick. A branch and a short working share the track, and trains fill.
    trips = service("ABCD", 9) + service("ABE", 9, first=260, route="M")
    trips += service("BC", 2, first=320, route="S", every=600)
    demand = {"AD": 0.8, "AB": 0.3, "AE": 0.2, "BC": 0.5, "BE": 0.1, "CD": 0.4}
    scenario = scenario_of(trips, demand, period=(0, 1200), trains={"capacity": 300})
    timetable, plant = scenario.timetable, played(scenario)
    people = Passengers(scenario, scenario.forecast_inflow, 0)
    riders = Riders(Demand(people, scenario, np.ones(len(trips), bool), (0, 4000)), 4000)
    loads = np.zeros(len(timetable))
    for call in np.argsort(plant.times_s[1::2], kind="stable").tolist():
        trip = timetable.trip.item(call)
        riders.call(trip, call, *plant.times_s[2 * call : 2 * call + 2])
        loads[call] = riders.loads.get(trip, 0)
    assert plant.flows.left_behind.sum() > 100
    assert loads == pytest.approx(plant.flows.load, rel=0.03, abs=3)
