"""What lateness at the end of the horizon is worth.

A train may leave only a little early, so one that is on time must sit out its scheduled dwells. A
late one can cut them short where it is fullest. This is why `journey` starts trips late.
A retimed timetable has that built in, so there only the price of energy is taken from here.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from metrompc.models.arrays import Floats, Ints
from metrompc.models.people.nominal import nominal_boarding_s, nominal_flows
from metrompc.models.railway.energy import run_energy_kwh
from metrompc.models.recorded.usual import usual_run_s
from metrompc.models.scenario import Scenario, once_per_scenario

_RUN_CHOICES = 9
_PRICES = np.geomspace(10, 1e6, 121)
"""Both are grids to search: runs a few seconds apart, and prices a tenth apart."""


@dataclass(frozen=True, eq=False)
class Savings:
    """By call of the published timetable, for its dwell and then the run that follows."""

    price: float
    """Passenger-seconds for a kWh at which the best runs just use the budget."""
    seconds: Floats
    worth: Floats
    """Passenger-seconds for each of those seconds."""

    extra_kwh: Floats
    """What the best run at that price uses beyond the scheduled one."""

    def of(self, calls: Ints, lateness_s: Floats) -> Floats:
        """The most that these calls can save, for each amount of lateness to make up."""
        worth = self.worth[calls].ravel()
        order = np.argsort(-worth)
        seconds = self.seconds[calls].ravel()[order]
        saved = np.concatenate(([0], np.cumsum(seconds * worth[order])))
        return np.interp(lateness_s, np.concatenate(([0], np.cumsum(seconds))), saved)


@once_per_scenario
def find_savings(scenario: Scenario) -> Savings:
    timetable, settings, flows = scenario.timetable, scenario.settings, nominal_flows(scenario)
    runs = np.flatnonzero((flows.load > 0) & (timetable.run_s > 0))
    load, distance_m, scheduled_s = (
        flows.load[runs],
        timetable.distance_m[runs],
        usual_run_s(scenario, runs),
    )
    choices_s = np.linspace(timetable.min_run_s[runs], timetable.max_run_s[runs], _RUN_CHOICES)
    extra_kwh = run_energy_kwh(scenario.trains(runs), distance_m, choices_s, load)
    scheduled_kwh = run_energy_kwh(scenario.trains(runs), distance_m, scheduled_s, load)
    extra_kwh -= scheduled_kwh
    longer = (choices_s - scheduled_s) * load * settings.control.weights.on_board

    def best(price: float) -> tuple[np.ndarray, np.ndarray]:
        return (longer + price * extra_kwh).argmin(axis=0), np.arange(len(runs))

    price = settings.control.energy_price
    if price is None:
        spare_kwh = (settings.control.energy_budget - 1) * scheduled_kwh.sum()
        enough = bisect_left(_PRICES, True, key=lambda p: extra_kwh[best(p)].sum() <= spare_kwh)
        price = float(_PRICES[min(enough, len(_PRICES) - 1)])

    seconds, worth = np.zeros((2, len(timetable), 2))
    needed_s = nominal_boarding_s(scenario)
    dwell_s = timetable.departure_s - timetable.arrival_s
    seconds[:, 0] = np.maximum(dwell_s - np.maximum(needed_s, timetable.min_dwell_s), 0)
    worth[:, 0] = (flows.load - flows.boarded) * settings.control.weights.on_board
    seconds[runs, 1] = np.maximum(scheduled_s - choices_s[best(price)], 0)
    gain = np.maximum(-(longer + price * extra_kwh)[best(price)], 0)
    worth[runs, 1] = gain / np.maximum(seconds[runs, 1], 1)
    best_kwh = np.zeros(len(timetable))
    best_kwh[runs] = extra_kwh[best(price)]
    return Savings(price, seconds, worth, best_kwh)
