"""What a controller is given, and what it is."""

from collections.abc import Callable, Set
from dataclasses import dataclass, field

import numpy as np

from metrompc.controller.solving.workers import Workers
from metrompc.controller.state import Account
from metrompc.models.arrays import Floats
from metrompc.models.messages.plan import PlanWarning
from metrompc.models.people.nominal import nominal_flows
from metrompc.models.people.passengers import Passengers, boarding_time_s
from metrompc.models.people.projection import Projection, project
from metrompc.models.railway.events import ARRIVALS
from metrompc.models.scenario import Scenario
from metrompc.models.track.graph import Window

_LEAST_LEFT_BEHIND = 1.5
"""Times the other weights. Any lower, and a plan could gain by leaving people who would fit."""


@dataclass(frozen=True, eq=False)
class Situation:
    """Arrays are by event or call of the window unless they say otherwise."""

    scenario: Scenario
    """The working day, laid out."""
    now_s: float
    window: Window
    passengers: Passengers
    """As estimated now. Copy it before moving it on."""
    known_s: Floats
    """By event of the day: what has happened and the last plan, or NaN."""
    last_plan_s: Floats
    """NaN for a call that is new to the window."""
    overdue_until_s: Floats
    """When each overstaying train is expected to leave; NaN for every other event."""
    ruled_s: Floats
    """The times wanted for lines that a dispatcher has put under a rule; NaN on other lines."""
    account: Account
    allowed_s: float
    """How long the step may take. Effort is planned from this, so that results are repeatable."""
    deadline: float
    """On `time.monotonic`: when a solve is cut off."""
    unadvised_s: Callable[[], Floats]
    """Forecasts what the trains will do if they are given no advice."""
    workers: Workers | None = None
    """Where the parts of a large problem are solved; absent, one after another, here."""
    warnings: list[PlanWarning] = field(default_factory=list)
    disrupted: Set[str] = frozenset()
    """The routes that are blocked, or are finding their way back to the timetable."""

    @property
    def left_behind_weight(self) -> Floats:
        """By call. On a disrupted line people are left behind whatever the plan, and a high weight
        would only move their wait into the trains that bring them."""
        weights, network = self.scenario.settings.control.weights, self.scenario.network
        least = _LEAST_LEFT_BEHIND * max(weights.waiting, weights.on_board, weights.transfer)
        lowered = np.array([route.id in self.disrupted for route in network.routes])
        by_route = np.where(lowered, min(least, weights.left_behind), weights.left_behind)
        return by_route[self.window.timetable.route[self.window.calls]]

    @property
    def latest_chosen_s(self) -> Floats:
        """A train that is later than this is forced to be."""
        most_s = self.scenario.settings.limits.max_late_s
        return self.window.scheduled_s + (np.inf if most_s is None else np.floor(most_s))

    def with_rules(self, wanted_s: Floats) -> Floats:
        return np.where(np.isnan(self.ruled_s), wanted_s, self.ruled_s)

    def flows(self, times_s: Floats) -> Projection:
        """What people would do under these times."""
        pending_s = np.where(self.window.pending, times_s, np.nan)
        return project(self.passengers, self.window.calls, pending_s)

    def boarding_time_s(self, flows: Projection) -> Floats:
        """By call: the dwell that those people need."""
        trains = self.scenario.trains(self.window.calls)
        # For a train that stands at its stop, the usual number stands in for those who got off.
        usual = nominal_flows(self.scenario).alighted[self.window.sources]
        alighted = np.where(self.window.pending[ARRIVALS], flows.alighted, usual)
        needed_s = boarding_time_s(trains, alighted, flows.boarded, flows.crowd)
        return np.where(self.window.timetable.passes[self.window.calls], 0, needed_s)


Controller = Callable[[Situation], Floats]
"""Returns the times that it wants, by event of the window, or raises `SolveError`."""
