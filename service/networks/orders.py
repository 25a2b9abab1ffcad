"""A network's standing orders. They run out by the measurements' clock, not the machine's."""

import secrets
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

from fastapi import HTTPException

from controller.tracking.orders import check_order
from models.errors import InputError
from models.messages.orders import Cancel, Hold, Mode, Order
from models.working_day.day import OVER_S, WorkingDay
from service.networks.registry import Network, Networks
from service.store import Change, Store
from service.store.records import OrderList, StoredOrder

MAX_ORDERS = 200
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
    """What a step at this moment needs. A cancellation given before any step gets its day."""
    dated = (
        kept if kept.expires else kept.model_copy(update={"expires": _end(kept.order, day, moment)})
        for kept in orders
    )
    return [kept for kept in dated if not _over(kept, moment - _AFTERMATH)]


def for_controller(orders: Sequence[StoredOrder], moment: datetime) -> list[Order]:
    """Without those that would be taken to mean their trip's run on another day."""

    def for_another_run(kept: StoredOrder) -> bool:
        if isinstance(kept.order, Hold):
            return kept.order.until > moment + _ANOTHER_RUN
        return isinstance(kept.order, Cancel) and _over(kept, moment)

    return [kept.order for kept in orders if not for_another_run(kept)]


def admit(network: Network, order: Order) -> StoredOrder:
    """The order as it would be stored. Raises InputError if it could have no effect.

    The network must have been found with its `state`.
    """
    day, now = network.working_day(network.scenario), network.last.time if network.last else None
    check_order(day, order, day.scenario.day.seconds(now) if now else 0)
    kept = StoredOrder(id=secrets.token_hex(6), order=order, expires=_end(order, day, now))
    if now and _over(kept, now):
        what = (
            "trip_id: the trip has ended" if isinstance(order, Cancel) else "until: it has passed"
        )
        raise InputError(f"{what}; the last step was at {now.isoformat()}")
    if now and not for_controller([kept], now):
        date = day.scenario.day.date
        raise InputError(f"until: the trip's run of {date} is nowhere near that time")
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
            network = self._networks.find(network_id, "orders", "state")
            orders = edit(network)
            values = {"orders": OrderList(orders=orders).to_bytes()}
            if self._store.write(network_id, Change(values, network.unchanged("orders"))):
                return orders


def _end(order: Order, day: WorkingDay, now: datetime | None) -> datetime | None:
    """A cancellation lasts until its trip's id comes to mean the next day's run."""
    if not isinstance(order, Cancel | Mode):
        return order.until
    if isinstance(order, Mode) or now is None:
        return None
    now_s = day.scenario.day.seconds(now)
    run = day.find(order.trip_id, now_s)
    return day.scenario.day.moment((day.whole_trip(run).arrivals_s[-1] if run else now_s) + OVER_S)


def _over(kept: StoredOrder, moment: datetime) -> bool:
    return kept.expires is not None and kept.expires <= moment
