"""A run's indicators, from what SUMO wrote."""

from bisect import bisect_left
from dataclasses import replace
from itertools import pairwise
from typing import Any

import libsumo
import numpy as np

from metrompc.models.arrays import NONE, Floats
from metrompc.models.people.inflow import Inflow
from metrompc.models.people.passengers import Flows
from metrompc.models.railway.events import DEPARTURES
from metrompc.models.scenario import Scenario
from metrompc.plant.scoring.indicators import counted_runs, mean_stopped_s
from metrompc.plant.scoring.punctuality import JUST_MISSED_S
from metrompc.plant.sumo.outputs import Outputs
from metrompc.plant.sumo.railway import SumoRailway
from metrompc.plant.sumo.tracks import STEP_S
from metrompc.plant.sumo.travellers import Traveller

_WARNINGS_SHOWN = 5


def read_calls(model: SumoRailway, written: Outputs, scale: float) -> Flows:
    """Also puts SUMO's record of each stop's times in place of those that were seen as it ran."""
    flows = replace(Flows.empty(len(model.timetable)), left_behind=model.left_behind)
    for vehicle, stops in written.stops.items():
        for (call, _), stop in zip(model.stops_left[vehicle], stops, strict=False):
            if call != NONE:
                model.times_s[2 * call : 2 * call + 2] = np.add(stop[:2], model.zero_s)
                flows.boarded[call], flows.alighted[call], flows.load[call] = np.divide(
                    stop[2:], scale
                )
    return flows


def summarise(
    scenario: Scenario,
    model: SumoRailway,
    flows: Flows,
    written: Outputs,
    travellers: list[Traveller],
    inflow: Inflow,
    scale: float,
) -> dict[str, Any]:
    """Whoever is stranded or was teleported counts as waiting until the run ends."""
    parts_s = _parts_s(written, travellers, inflow.walk_in_s / (inflow.total or 1), model.now_s)
    first_wait_s, later_wait_s, on_board_s, getting_off_s, between_s, street_s = parts_s.mean(0)
    journeys_s, people = parts_s.sum(axis=1), len(travellers) / scale
    ran = counted_runs(scenario, model.timetable, model.times_s)
    return {
        "passengers": round(people, 2),
        "stranded": round((len(travellers) - len(written.journeys)) / scale, 2),
        "mean_journey_s": float(journeys_s.mean()),
        "p95_journey_s": float(np.percentile(journeys_s, 95)),
        "mean_wait_s": first_wait_s + later_wait_s,
        "mean_on_board_s": on_board_s + getting_off_s,
        "mean_walk_s": between_s + street_s,
        "mean_stopped_s": mean_stopped_s(model.timetable, model.times_s, flows, people or 1.0),
        "journey_parts_s": {
            "waiting": first_wait_s,
            "riding": on_board_s,
            "changing": getting_off_s + between_s + later_wait_s,
        },
        "missed_connections": round(_missed(scenario, model, written, travellers) / scale, 2),
        "energy_kwh": float(model.run_kwh[ran].sum()),
    }


def describe_sumo(written: Outputs, scale: float) -> dict[str, Any]:
    return {
        "version": libsumo.__version__,
        "scale": scale,
        "teleports": written.teleports,
        "warnings": len(written.warnings),
        "first_warnings": written.warnings[:_WARNINGS_SHOWN],
    }


def _parts_s(
    written: Outputs, travellers: list[Traveller], walk_in_s: float, end_s: float
) -> Floats:
    """By journey: the first wait, later waits, riding, getting off to change, walking between
    trains, and walking from and to the street. With no journeys, one row of zeros."""
    arrivals_s = {name: [stop.arrival_s for stop in stops] for name, stops in written.stops.items()}
    stranded = (each for n, each in enumerate(travellers) if n not in written.journeys)
    rows = [(end_s - each.enters_s, 0.0, 0.0, 0.0, 0.0, walk_in_s) for each in stranded]
    for person, legs in written.journeys.items():
        first_s, *later_s = (leg.departure_s - leg.reached_s for leg in legs)
        getting_off_s = between_s = 0.0
        for leg, onward in pairwise(legs):
            stopped_s = arrivals_s[leg.vehicle]
            getting_off_s += leg.off_s - stopped_s[bisect_left(stopped_s, leg.off_s + STEP_S) - 1]
            between_s += onward.reached_s - leg.off_s
        riding_s = sum(leg.off_s - leg.departure_s for leg in legs) - getting_off_s
        street_s = walk_in_s + travellers[person].walk_out_s
        rows.append((first_s, sum(later_s), riding_s, getting_off_s, between_s, street_s))
    return np.array(rows or [(0.0,) * 6])


def _missed(
    scenario: Scenario, model: SumoRailway, written: Outputs, travellers: list[Traveller]
) -> int:
    """People who change trains, and reach the platform just after one that they wanted has left."""
    timetable, routing, missed = model.timetable, scenario.origin.routing, 0
    left_s = np.where(timetable.is_last | timetable.passes, np.nan, model.times_s[DEPARTURES])
    at = [np.flatnonzero(timetable.platform == p) for p in range(len(timetable.platforms))]
    boarded_at = {
        (vehicle, stop.departure_s): platform
        for vehicle, stops in written.stops.items()
        for (_, platform), stop in zip(model.stops_left[vehicle], stops, strict=False)
    }
    for person, legs in written.journeys.items():
        for leg in legs[1:]:
            platform = boarded_at[leg.vehicle, leg.departure_s]
            since_s = leg.reached_s + model.zero_s - left_s[at[platform]]
            gone = timetable.source[at[platform][(since_s >= 0) & (since_s <= JUST_MISSED_S)]]
            missed += bool(
                routing.boards[routing.stage[gone], travellers[person].destination].any()
            )
    return missed
