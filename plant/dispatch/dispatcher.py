"""The plant's dispatcher: it announces the scenario's blockages, and accepts every proposal."""

from typing import Protocol

import numpy as np

from metrompc.models.errors import InputError
from metrompc.models.messages.orders import Block, Order, SingleTrackWorking
from metrompc.models.messages.plan import Plan
from metrompc.models.railway.sections import Closure
from metrompc.models.railway.turnbacks import entering
from metrompc.models.scenario import Scenario
from metrompc.models.settings import Blockage

_NOTICED_S = 120.0
"""How long the control room takes to hear of a blockage."""


class Desk(Protocol):
    """Where orders go."""

    def give(self, order: Order) -> str | None:
        """Returns the order's id, or None if it did not get through."""

    def revoke(self, order_id: str) -> bool:
        """Returns whether that got through."""

    def accept(self, proposal_id: str) -> None: ...


def closures_of(scenario: Scenario) -> list[Closure]:
    """What the blockages shut, by event of this scenario's timetable. A train on the wrong track
    gets by, unless that one is blocked too."""
    if not scenario.settings.blockages:
        raise InputError(
            "the blockage disturbance needs a [[blockages]] section in the scenario, "
            "with route, between, at and duration_s"
        )
    timetable, closures = scenario.timetable, []
    for number, blockage in enumerate(scenario.settings.blockages):
        for calls in entering(timetable, blockage, f"blockages[{number}]").values():
            events = 2 * calls + 1
            if len(blockage.directions) == 1:
                events = events[~timetable.wrong_track[events]]
            closures.append(Closure(events, blockage.at, blockage.at + blockage.duration_s))
    return closures


class Dispatcher:
    def __init__(self, scenario: Scenario, desk: Desk) -> None:
        self._desk = desk
        self._orders = [
            (blockage, order)
            for blockage in scenario.settings.blockages
            for order in _orders_for(scenario, blockage)
        ]
        self._given: dict[int, str] = {}

    def before_step(self, now_s: float) -> None:
        for number, (blockage, order) in enumerate(self._orders):
            blocked = blockage.at + _NOTICED_S <= now_s < blockage.at + blockage.duration_s
            if blocked and number not in self._given:
                if (order_id := self._desk.give(order)) is not None:
                    self._given[number] = order_id
            elif not blocked and number in self._given and self._desk.revoke(self._given[number]):
                del self._given[number]

    def after_step(self, plan: Plan) -> None:
        for proposal in plan.proposals:
            if not proposal.accepted:
                self._desk.accept(proposal.id)


def _orders_for(scenario: Scenario, blockage: Blockage) -> list[Order]:
    timetable, moment, guess_s = scenario.timetable, scenario.day.moment, blockage.announced_s
    orders: list[Order] = [
        Block(
            route_id=blockage.route,
            direction_id=direction,
            stop_id=timetable.stop_id(call),
            place="section",
            towards=timetable.stop_id(call + 1),
            start=moment(blockage.at),
            expected_until=None if guess_s is None else moment(blockage.at + guess_s),
        )
        for direction, calls in entering(timetable, blockage, "blockages").items()
        for call in calls[np.unique(timetable.platform[calls], return_index=True)[1]].tolist()
    ]
    if blockage.single_track:
        orders.append(SingleTrackWorking(route_id=blockage.route, between=blockage.single_track))
    return orders
