"""What an order would do, predicted from the last step. Nothing is stored."""

import time
from collections.abc import Sequence
from functools import reduce

import numpy as np
from fastapi import HTTPException
from pydantic import BaseModel, Field

from metrompc.controller.state import State
from metrompc.controller.step import regulate, take_stock
from metrompc.models.errors import InputError
from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.orders import Order
from metrompc.models.messages.plan import Plan
from metrompc.models.railway.clock import DAY_S, format_clock
from metrompc.models.railway.events import DEPARTURES
from metrompc.models.scenario import Scenario
from metrompc.service.networks.orders import (
    admit,
    bearing,
    bearing_on,
    for_controller,
    stored_orders,
    warnings_of,
    with_order,
)
from metrompc.service.networks.view import NetworkView
from metrompc.service.process.child import workers


class Effect(BaseModel):
    """Predicted for the whole network, from the last step to the end of the horizon."""

    waiting_s: float = Field(description="Passenger-seconds spent on platforms.")
    left_behind: float = Field(description="Summed over departures.")
    mean_delay_s: float = Field(description="Over the departures due; an early one counts as 0.")
    max_delay_s: float


class Outcome(Effect):
    plan: Plan


class WhatIf(BaseModel):
    horizon_s: float
    without_order: Outcome
    with_order: Outcome
    change: Effect = Field(description="With the order, less without it.")
    warnings: list[str] = Field(description="Why the order will have no effect.")


def what_if(view: NetworkView, new: Sequence[Order]) -> WhatIf:
    network, state = view.network, view.network.state
    if (last := view.measurement()) is None or state is None:
        raise HTTPException(409, "there is nothing to predict from yet; post a measurement first")
    # The state has already taken in that measurement's counts, which must not weigh twice.
    trains = [train.model_copy(update={"load": None}) for train in last.trains]
    measurement = last.model_copy(update={"trains": trains, "platforms": []})
    scenario = network.scenario
    standing = bearing_on(stored_orders(network), network.working_day(scenario), measurement.time)
    amended = reduce(with_order, [admit(network, order) for order in new], standing)
    bearings, horizon_s = [bearing(network, o) for o in new], scenario.settings.control.horizon_s
    from_s = min(each.from_s for each in bearings)
    warnings = [warning for each in bearings for warning in warnings_of(each)]
    if not warnings and from_s > scenario.day.seconds(measurement.time) + horizon_s:
        raise InputError(
            f"the order would first act at {format_clock(from_s % DAY_S)}, beyond the horizon of "
            f"{horizon_s / 60:.0f} min, so its effect cannot be predicted yet"
        )
    before, after = (
        _predict(scenario, state, measurement, for_controller(orders, measurement.time))
        for orders in (standing, amended)
    )
    change = {key: getattr(after, key) - getattr(before, key) for key in Effect.model_fields}
    return WhatIf(
        horizon_s=horizon_s,
        warnings=warnings,
        without_order=before,
        with_order=after,
        change=Effect(**{key: round(value, 1) for key, value in change.items()}),
    )


def what_if_json(view: NetworkView, new: Sequence[Order]) -> bytes:
    return what_if(view, new).model_dump_json().encode()


def _predict(
    scenario: Scenario, state: State, measurement: Measurement, orders: Sequence[Order]
) -> Outcome:
    started = time.monotonic()
    seen = take_stock(scenario, state, measurement, orders)
    times_s, plan = regulate(seen, measurement.time, state.step + 1, started, workers())
    window, end_s = seen.tracked.window, seen.now_s + scenario.settings.control.horizon_s
    people = seen.estimate.passengers.copy()
    coming_s = np.where(window.pending & (times_s <= end_s), times_s, np.nan)
    flows = people.follow(window.calls, coming_s)
    people.advance_all(end_s)
    due = window.scheduled_s[DEPARTURES] <= end_s
    delay_s = np.maximum(times_s - window.scheduled_s, 0)[DEPARTURES][due]
    return Outcome(
        waiting_s=round(people.totals.waiting_s, 1),
        left_behind=round(flows.left_behind.sum(), 1),
        mean_delay_s=round(delay_s.sum() / max(len(delay_s), 1), 1),
        max_delay_s=round(delay_s.max(initial=0), 1),
        plan=plan,
    )
