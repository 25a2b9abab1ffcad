"""Keeps the state in memory, for a closed loop within one process."""

from collections.abc import Sequence

from metrompc.controller.regulation.catalogue import find_controller
from metrompc.controller.solving.workers import Workers
from metrompc.controller.state import State
from metrompc.controller.step import step
from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.orders import Order, replaces
from metrompc.models.messages.plan import Plan, Proposal
from metrompc.models.scenario import Scenario


class LocalController:
    def __init__(self, scenario: Scenario, workers: Workers | None = None) -> None:
        find_controller(scenario.settings.control.controller)
        self._scenario = scenario
        self._workers = workers
        self.state: State | None = None
        self.orders: Sequence[Order] = ()
        self._proposals: Sequence[Proposal] = ()

    def __call__(self, measurement: Measurement) -> Plan:
        self.state, plan = step(
            self._scenario, self.state, measurement, self.orders, workers=self._workers
        )
        self._proposals = plan.proposals
        for proposal in plan.proposals:
            if proposal.accepted:
                self.accept(proposal.id)
        return plan

    def give(self, order: Order) -> str:
        """Returns an id by which to revoke it."""
        if order not in self.orders:
            self.orders = [*(old for old in self.orders if not replaces(order, old)), order]
        return order.model_dump_json()

    def revoke(self, order_id: str) -> bool:
        self.orders = [order for order in self.orders if order.model_dump_json() != order_id]
        return True

    def accept(self, proposal_id: str) -> None:
        for order in next(p for p in self._proposals if p.id == proposal_id).orders:
            self.give(order)
