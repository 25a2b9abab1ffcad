"""A service's history as records of movements.

A step sees only each train's last event. The learner dates those in between, so the history is run
through it twice: once to learn the pace, and once to date them by it.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from metrompc.controller.estimation.pace.foresight import foresee
from metrompc.controller.state import State
from metrompc.controller.step import take_stock
from metrompc.formats.movements.people import COUNTS
from metrompc.formats.tables.table import ROW, Table
from metrompc.models.messages.plan import OBSERVE
from metrompc.service.networks.days import Days
from metrompc.service.store.records import StepRecord

_OBEYED_S = 10.0
_SCHEMA = {
    **dict.fromkeys(("run", "trip", "route", "stop"), pl.String),
    **dict.fromkeys(("sequence", "arrival", "departure"), pl.Float64),
    "held": pl.Boolean,
}


def records_of(days: Days, history: Callable[[], Iterable[StepRecord]], source: str) -> Table:
    """As `formats.movements.reading.read_records` gives them. `days` is under `observe`."""
    state: State | None = None
    for _ in range(2):
        state, rows = state and replace(state, memory=None), []
        holds_s: dict[tuple[str, str], float] = {}
        for record in history():
            scenario = days.on(record.service_date)
            seen = take_stock(scenario, state, record.measurement)
            state = seen.remember(record.step, foresee(seen.tracked, seen.lesson, seen.now_s))
            spans, timetable = seen.lesson.spans, seen.tracked.progress.timetable
            times_s = spans.times_s[spans.made] + scenario.day.origin_s
            for event, time_s in zip(spans.events[spans.made], times_s.tolist(), strict=True):
                call, network = event // 2, timetable.network
                trip, stop_id = network.trips[timetable.trip[call]], timetable.stop_id(call)
                held = event % 2 and abs(holds_s.get((trip.id, stop_id), 0) - time_s) <= _OBEYED_S
                names = network.runs[timetable.trip[call]], trip.id, trip.route_id, stop_id
                times = (None, time_s) if event % 2 else (time_s, None)
                rows.append((*names, float(timetable.stop_sequence[call]), *times, bool(held)))
            if record.plan.controller != OBSERVE:
                held_at = (entry for entry in record.plan.departures if entry.hold_s)
                holds_s = {(e.trip_id, e.stop_id): e.departure.timestamp() for e in held_at}
    frame = pl.DataFrame(rows, pl.Schema(_SCHEMA), orient="row")
    frame = frame.group_by("run", "sequence", maintain_order=True).agg(pl.all().max())
    absent = {ROW: pl.lit(None, pl.UInt32), "station": pl.lit(None, pl.String)}
    absent |= {"day": pl.lit(None, pl.Int64), "cells": pl.int_range(pl.len())}
    unknown = dict.fromkeys(("set_off", "scheduled", "dwell", *COUNTS), np.nan)
    frame = frame.with_columns(**absent, **unknown, garbled=False, holiday=False)
    return Table(source, frame.rename({"run": "vehicle"}))
