"""What to expect of a timetable: people's flows and the energy, over the sampled days."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metrompc.controller.regulation.journey.forecast import Forecast
from metrompc.controller.retiming.delays import Days, Sampler
from metrompc.controller.retiming.stretch import Stretch
from metrompc.models.arrays import NONE, Floats, Ints
from metrompc.models.railway.energy import run_energy_kwh
from metrompc.models.railway.events import ARRIVALS, DEPARTURES

PUNCTUALITY = 0.1
"""What a second behind the published time costs someone who boards, against a second's travel.
At 0.5, Bengaluru loses half a point of its gain, and no more of its departures are on time."""


@dataclass(frozen=True, eq=False)
class Outlook:
    stretch: Stretch
    published_s: Floats
    """By event of the window."""
    days: Days
    forecast: Forecast
    """Under the mean of the days' times."""

    def kwh(self, calls: Ints, run_s: Floats) -> Floats:
        """By day, for runs from these calls of the window."""
        situation = self.stretch.situation
        timetable, rows = situation.window.timetable, situation.window.calls[calls, None]
        return run_energy_kwh(
            situation.scenario.trains(rows),
            timetable.distance_m[rows],
            np.minimum(run_s, timetable.max_run_s[rows]),
            self.forecast.flows.load[calls, None],
        )

    def run_s(self, calls: Ints) -> Floats:
        return self.days.times_s[ARRIVALS][calls + 1] - self.days.times_s[DEPARTURES][calls]

    @cached_property
    def account(self) -> Ints:
        """By call: whether it leaves before the stretch's hours (0), in them, or after them (2).
        Each has its own energy budget, so the hours cannot borrow from the trains around them."""
        hours = self.stretch.hours
        return np.digitize(self.published_s[DEPARTURES], (hours.start, hours.end))

    @cached_property
    def account_kwh(self) -> Floats:
        """The mean day's energy, by account."""
        calls = np.flatnonzero(self.stretch.situation.window.continues)
        kwh = self.kwh(calls, self.run_s(calls)).mean(axis=1)
        return np.bincount(self.account[calls], kwh, 3).astype(float)

    @cached_property
    def cost(self) -> float:
        """People's weighted seconds on the mean day, to judge what a linear program proposes."""
        situation, times_s = self.stretch.situation, self.forecast.times_s
        window, weights = situation.window, situation.scenario.settings.control.weights
        people, departure_s = situation.passengers.copy(), times_s[DEPARTURES]
        flows = people.follow(window.calls, np.where(window.pending, times_s, np.nan))
        people.advance_all(window.scheduled_s.max())
        riding_s = flows.alighted @ times_s[ARRIVALS]
        riding_s += (flows.load * ~window.continues - flows.boarded) @ departure_s
        before = window.find(window.timetable.succession.before[window.calls])
        left_s = flows.left_behind[before] @ (
            (departure_s - departure_s[before]) * (before != NONE)
        )
        return float(
            weights.waiting * people.totals.waiting_s
            + weights.on_board * riding_s
            + (weights.left_behind - weights.waiting) * left_s
            + PUNCTUALITY * flows.boarded @ (departure_s - self.published_s[DEPARTURES])
        )


def look_ahead(stretch: Stretch, sampler: Sampler, published_s: Floats) -> Outlook:
    situation = stretch.situation
    boarding_s = situation.boarding_time_s(situation.flows(published_s))
    days = sampler.play(published_s, boarding_s)
    mean_s = days.times_s.mean(axis=1)
    flows = situation.flows(mean_s)
    boarding_s = situation.boarding_time_s(flows)
    forecast = Forecast(situation, mean_s, np.zeros(len(mean_s)), flows, boarding_s, stretch.free)
    return Outlook(stretch, published_s, days, forecast)
