"""A network's standing orders. They run out by the measurements' clock, not the machine's."""

import secrets
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

from fastapi import HTTPException

from controller.tracking.orders import check_order
from models.errors import InputError
from models.messages.orders import Cancel, Hold, Mode, Order
from service.networks.days import Day
from service.networks.registry import Network, Networks
from service.store import Change, Store
from service.store.records import OrderList, StoredOrder

MAX_ORDERS = 200
_CANCELLED_FOR = timedelta(hours=3)
"""After the trip's scheduled end. The same trip on the next day is not cancelled."""
_ANOTHER_RUN = timedelta(hours=16)
"""An order that runs out further than this from a trip's end is for its run on another day."""
_AFTERMATH = timedelta(hours=1)
"""The controller still gets an order that has run out, since it explains what has happened."""


def stored_orders(network: Network) -> list[StoredOrder]:
    """The network must have been found with its `orders`."""
    data = network.values["orders"]
    return OrderList.model_validate_json(data).orders if data else []


def in_force(network: Network) -> list[StoredOrder]:
    last = network.last
    return [kept for kept in stored_orders(network) if not (last and _over(kept, last.time))]


def bearing_on(orders: Sequence[StoredOrder], day: Day, moment: datetime) -> list[StoredOrder]:
    """What a step at this moment needs. A cancellation given before any step gets its day."""
    dated = (
        kept if kept.expires else kept.model_copy(update={"expires": _end(kept.order, day, moment)})
        for kept in orders
    )
    return [kept for kept in dated if not _over(kept, moment - _AFTERMATH)]


def for_controller(orders: Sequence[StoredOrder], day: Day) -> list[Order]:
    """With the day's names for trips. An order for a run that the day does not hold is left out."""
    found: list[Order] = []
    for kept in orders:
        order = kept.order
        if isinstance(order, Hold | Cancel) and kept.expires:
            name = day.names.nearest(order.trip_id, kept.expires)
            run = day.runs.get(day.names.published(name))
            if run and abs(run[1] - kept.expires) > _ANOTHER_RUN:
                continue
            order = order.model_copy(update={"trip_id": name})
        found.append(order)
    return found


def admit(network: Network, order: Order) -> StoredOrder:
    """The order as it would be stored. Raises InputError if it could have no effect."""
    day, now = network.day, network.last.time if network.last else None
    kept = StoredOrder(id=secrets.token_hex(6), order=order, expires=_end(order, day, now))
    named = for_controller([kept], day) if now else []
    check_order(day.scenario, named[0] if named else order)
    if now and _over(kept, now):
        what = (
            "trip_id: the trip has ended" if isinstance(order, Cancel) else "until: it has passed"
        )
        raise InputError(f"{what}; the last step was at {now.isoformat()}")
    if now and not named:
        raise InputError(f"until: the trip's run of {day.date} is nowhere near that time")
    return kept


def with_order(orders: Sequence[StoredOrder], new: StoredOrder) -> list[StoredOrder]:
    """A line has one mode, so a new one replaces the old."""

    def replaced(old: Order) -> bool:
        order = new.order
        return isinstance(old, Mode) and isinstance(order, Mode) and old.route_id == order.route_id

    return [*(kept for kept in orders if not replaced(kept.order)), new]


class OrderBook:
    def __init__(self, networks: Networks, store: Store) -> None:
        self._networks, self._store = networks, store

    def add(self, network_id: str, order: Order) -> StoredOrder:
        """An order that is already in force is not added again, so a request may be repeated."""

        def added(network: Network) -> list[StoredOrder]:
            standing = in_force(network)
            if any(kept.order == order for kept in standing):
                return stored_orders(network)
            if len(standing) >= MAX_ORDERS:
                raise HTTPException(409, f"the limit of {MAX_ORDERS} orders is reached; revoke one")
            return with_order(stored_orders(network), admit(network, order))

        return [kept for kept in self._edit(network_id, added) if kept.order == order][-1]

    def revoke(self, network_id: str, order_id: str) -> None:
        def without(network: Network) -> list[StoredOrder]:
            orders = stored_orders(network)
            if all(kept.id != order_id for kept in orders):
                raise HTTPException(404, f'there is no order "{order_id}"')
            return [kept for kept in orders if kept.id != order_id]

        self._edit(network_id, without)

    def _edit(
        self, network_id: str, edit: Callable[[Network], list[StoredOrder]]
    ) -> list[StoredOrder]:
        while True:
            network = self._networks.find(network_id, "orders")
            orders = edit(network)
            values = {"orders": OrderList(orders=orders).to_bytes()}
            if self._store.write(network_id, Change(values, network.unchanged("orders"))):
                return orders


def _end(order: Order, day: Day, now: datetime | None) -> datetime | None:
    if not isinstance(order, Cancel | Mode):
        return order.until
    if isinstance(order, Mode) or now is None:
        return None
    run = day.runs.get(day.names.published(day.names.nearest(order.trip_id, now)))
    return (run[1] if run else now) + _CANCELLED_FOR


def _over(kept: StoredOrder, moment: datetime) -> bool:
    return kept.expires is not None and kept.expires <= moment
