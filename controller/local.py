"""Keeps the state in memory, for a closed loop within one process."""

from collections.abc import Sequence

from controller.regulation.catalogue import find_controller
from controller.solving.workers import Workers
from controller.state import State
from controller.step import step
from models.messages.measurement import Measurement
from models.messages.orders import Order
from models.messages.plan import Plan
from models.scenario import Scenario


class LocalController:
    def __init__(self, scenario: Scenario, workers: Workers | None = None) -> None:
        find_controller(scenario.settings.control.controller)
        self._scenario = scenario
        self._workers = workers
        self.state: State | None = None
        self.orders: Sequence[Order] = ()

    def __call__(self, measurement: Measurement) -> Plan:
        self.state, plan = step(
            self._scenario, self.state, measurement, self.orders, workers=self._workers
        )
        return plan
