"""A network's standing orders. They run out by the measurements' clock, not the machine's."""

import math
import secrets
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

from fastapi import HTTPException
from pydantic import BaseModel, Field

from metrompc.controller.tracking.orders.effects import Bearing, bearing_of
from metrompc.controller.tracking.orders.restrictions import check_order
from metrompc.controller.tracking.progress import as_left
from metrompc.models.errors import InputError
from metrompc.models.messages.orders import (
    Block,
    Cancel,
    Extra,
    Hold,
    Order,
    ShortTurn,
    Skip,
    replaces,
)
from metrompc.models.messages.plan import Proposal
from metrompc.models.working_day.day import OVER_S, WorkingDay
from metrompc.service.networks.registry import Network, Networks
from metrompc.service.store import Change, Store
from metrompc.service.store.records import OrderList, StoredOrder

MAX_ORDERS = 200
AHEAD_S = 2 * 3600.0
"""Past the longest window, so that every trip of a plan is laid out."""
_ANOTHER_RUN = timedelta(hours=16)
"""A hold that runs out further off than this is for the trip's run on another day."""
_AFTERMATH = timedelta(hours=1)
"""The controller still gets an order that has run out, since it explains what has happened."""


def stored_orders(network: Network) -> list[StoredOrder]:
    """The network must have been found with its `orders`."""
    data = network.values["orders"]
    return OrderList.model_validate_json(data).orders if data else []


def in_force(network: Network) -> list[StoredOrder]:
    last = network.last
    return [kept for kept in stored_orders(network) if not (last and _over(kept, last.time))]


def bearing_on(
    orders: Sequence[StoredOrder], day: WorkingDay, moment: datetime
) -> list[StoredOrder]:
    """What a step at this moment needs. An order that was given before any step gets its day."""

    def dated(kept: StoredOrder) -> StoredOrder:
        expires = kept.expires or _end(kept.order, day, moment)
        given = kept.given or (moment if isinstance(kept.order, Block) else None)
        return kept.model_copy(update={"expires": expires, "given": given})

    return [kept for kept in map(dated, orders) if not _over(kept, moment - _AFTERMATH)]


def for_controller(orders: Sequence[StoredOrder], moment: datetime) -> list[Order]:
    """Without those that would be taken to mean their trip's run on another day. A block with no
    known end gets its start, since how long it has lasted says how long it will."""

    def started(kept: StoredOrder) -> Order:
        order = kept.order
        if isinstance(order, Block) and order.start is None and order.until is None:
            return order.model_copy(update={"start": min(kept.given or moment, moment)})
        return order

    def for_another_run(kept: StoredOrder) -> bool:
        if isinstance(kept.order, Hold):
            return kept.order.until > moment + _ANOTHER_RUN
        return isinstance(kept.order, Cancel | ShortTurn | Skip | Extra) and _over(kept, moment)

    return [started(kept) for kept in orders if not for_another_run(kept)]


def admit(network: Network, order: Order) -> StoredOrder:
    """The order as it would be stored. Raises InputError if it cannot be carried out.

    The network must have been found with its `state`.
    """
    day, now = network.working_day(network.scenario), network.last.time if network.last else None
    memory = network.memory(network.scenario)
    check_order(day, memory, order, day.scenario.day.seconds(now) if now else 0)
    kept = _stored(order, day, now)
    if now and _over(kept, now):
        what = "trip_id: the trip has ended" if _trip_of(order) else "until: it has passed"
        raise InputError(f"{what}; the last step was at {now.isoformat()}")
    if now and isinstance(order, Extra) and order.departure < now:
        raise InputError(f"departure: it has passed; the last step was at {now.isoformat()}")
    if now and not for_controller([kept], now):
        date = day.scenario.day.date
        raise InputError(f"until: the trip's run of {date} is nowhere near that time")
    return kept


def bearing(network: Network, order: Order) -> Bearing:
    """Of an order that has been admitted. The network must have been found with its `state`."""
    if (memory := network.memory(network.scenario)) is None:
        return Bearing(-math.inf)
    progress, now_s = as_left(network.scenario, memory, AHEAD_S), memory.time_s
    return bearing_of(order, progress, (now_s, now_s + AHEAD_S))


def warnings_of(found: Bearing) -> list[str]:
    if not found.none_because:
        return []
    return [f"This order is not expected to have any effect: {found.none_because}."]


def with_order(orders: Sequence[StoredOrder], new: StoredOrder) -> list[StoredOrder]:
    return [*(kept for kept in orders if not replaces(new.order, kept.order)), new]


def find_proposal(proposals: Sequence[Proposal], proposal_id: str) -> Proposal:
    for proposal in proposals:
        if proposal.id == proposal_id:
            return proposal
    raise HTTPException(409, f'the last plan does not offer "{proposal_id}"; see its `proposals`')


def with_proposal(
    orders: Sequence[StoredOrder], proposal: Proposal, day: WorkingDay, now: datetime
) -> list[StoredOrder]:
    """An order that stands already is not given again, and may so belong to several proposals."""
    orders = list(orders)
    for order in proposal.orders:
        same = next((kept for kept in orders if kept.order == order), _stored(order, day, now))
        mark = {"proposal_ids": tuple(dict.fromkeys((*same.proposal_ids, proposal.id)))}
        orders = with_order([kept for kept in orders if kept != same], same.model_copy(update=mark))
    return orders


class _Offer(BaseModel):
    """The part of a plan that is needed, which is much quicker to read."""

    time: datetime
    proposals: list[Proposal] = []


class IdleOrder(StoredOrder):
    warnings: list[str] = Field(description="Why, by the last plan, it will have no effect.")


class OrderBook:
    def __init__(self, networks: Networks, store: Store) -> None:
        self._networks, self._store = networks, store

    def add(self, network_id: str, order: Order) -> IdleOrder | StoredOrder:
        """An order that is already in force is not added again, so a request may be repeated."""
        warnings: list[str] = []

        def added(network: Network) -> list[StoredOrder]:
            if any(kept.order == order for kept in in_force(network)):
                return stored_orders(network)
            _refuse_if_full(network)
            new = admit(network, order)
            warnings[:] = warnings_of(bearing(network, order))
            return with_order(stored_orders(network), new)

        kept = [kept for kept in self._edit(network_id, added) if kept.order == order][-1]
        return IdleOrder(**dict(kept), warnings=warnings) if warnings else kept

    def accept(self, network_id: str, proposal_id: str) -> list[StoredOrder]:
        """Its orders, which are the same however often it is accepted."""

        def accepted(network: Network) -> list[StoredOrder]:
            orders = stored_orders(network)
            if any(proposal_id in kept.proposal_ids for kept in orders):
                return orders
            offer = _Offer.model_validate_json(network.current_reply())
            proposal = find_proposal(offer.proposals, proposal_id)
            _refuse_if_full(network)
            return with_proposal(
                orders, proposal, network.working_day(network.scenario), offer.time
            )

        orders = self._edit(network_id, accepted, "plan")
        return [kept for kept in orders if proposal_id in kept.proposal_ids]

    def revoke(self, network_id: str, order_id: str) -> None:
        def without(network: Network) -> list[StoredOrder]:
            orders = stored_orders(network)
            if all(kept.id != order_id for kept in orders):
                raise HTTPException(404, f'there is no order "{order_id}"')
            return [kept for kept in orders if kept.id != order_id]

        self._edit(network_id, without)

    def _edit(
        self, network_id: str, edit: Callable[[Network], list[StoredOrder]], *also: str
    ) -> list[StoredOrder]:
        while True:
            network = self._networks.find(network_id, "orders", "state", *also)
            orders = edit(network)
            values = {"orders": OrderList(orders=orders).to_bytes()}
            if self._store.write(network_id, Change(values, network.unchanged("orders"))):
                return orders


def _refuse_if_full(network: Network) -> None:
    if len(in_force(network)) >= MAX_ORDERS:
        raise HTTPException(409, f"the limit of {MAX_ORDERS} orders is reached; revoke one")


def _stored(order: Order, day: WorkingDay, now: datetime | None) -> StoredOrder:
    return StoredOrder(
        id=secrets.token_hex(6), order=order, expires=_end(order, day, now), given=now
    )


def _trip_of(order: Order) -> str | None:
    """For an order that changes one trip."""
    return order.trip_id if isinstance(order, Cancel | ShortTurn | Skip) else None


def _end(order: Order, day: WorkingDay, now: datetime | None) -> datetime | None:
    """An order that changes a trip lasts until its id comes to mean the next day's run."""
    if isinstance(order, Extra):
        return order.departure + timedelta(seconds=OVER_S)
    if (trip_id := _trip_of(order)) is None or now is None:
        return getattr(order, "until", None)
    now_s = day.scenario.day.seconds(now)
    run = day.find(trip_id, now_s)
    return day.scenario.day.moment((day.whole_trip(run).arrivals_s[-1] if run else now_s) + OVER_S)


def _over(kept: StoredOrder, moment: datetime) -> bool:
    return kept.expires is not None and kept.expires <= moment
