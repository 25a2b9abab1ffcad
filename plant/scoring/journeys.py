"""Single journeys through a finished run.

The model's people are a fluid, which gives totals but no spread. So a fixed sample of them is
followed through the times that the trains kept, with the fluid's chances of boarding and changing.
"""

from typing import NamedTuple

import numpy as np

from metrompc.models.arrays import NONE, Floats, Ints
from metrompc.models.event_driven import EventModel
from metrompc.models.railway.events import ARRIVALS, DEPARTURES

_SAMPLE = 40_000
"""On Beijing, their mean journey is within 0.2% of the fluid's."""
_PLATFORM_S = 1e7
"""Longer than any run, so that one number sorts by platform and then by time."""


class Journeys(NamedTuple):
    """Each stands for the same number of people. The same demand gives the same travellers."""

    station: Ints
    """Where it boards first."""
    duration_s: Floats
    """For someone who never gets home, until the run ends."""
    first_wait_s: Floats


def sample_journeys(model: EventModel) -> Journeys:
    inflow, random = model.passengers.inflow, np.random.default_rng(0)
    if inflow.total <= 0:
        return Journeys(np.empty(0, np.int64), np.empty(0), np.empty(0))
    edges_s = np.array(inflow.edges_s)
    so_far = np.cumsum(inflow.rates * np.diff(edges_s)[:, None, None])
    cells = np.searchsorted(so_far, (np.arange(_SAMPLE) + 0.5) / _SAMPLE * so_far[-1])
    interval, platform, destination = np.unravel_index(cells, inflow.rates.shape)
    # Multiples of the golden ratio spread each cell's people evenly over its interval.
    within = np.arange(_SAMPLE) * (5**0.5 - 1) / 2 % 1
    entered_s = edges_s[interval] + within * np.diff(edges_s)[interval]
    station = model.timetable.station_of_platform[platform]

    time_s, who = entered_s.copy(), np.arange(_SAMPLE)
    boarded_s = np.full(_SAMPLE, model.now_s, float)
    while len(who):
        call = _board(model, platform, time_s[who], destination[who], random)
        time_s[who[call == NONE]] = model.now_s
        who, call = who[call != NONE], call[call != NONE]
        boarded_s[who] = np.minimum(boarded_s[who], model.times_s[DEPARTURES][call])
        call = _ride(model, call, destination[who], random)
        platform, time_s[who] = _walk(model, call, destination[who], random)
        who, platform = who[platform != NONE], platform[platform != NONE]
    duration_s = np.maximum(time_s - entered_s, 0) + inflow.walk_in_s / inflow.total
    return Journeys(station, duration_s, np.maximum(boarded_s - entered_s, 0))


def _board(
    model: EventModel,
    platform: Ints,
    time_s: Floats,
    destination: Ints,
    random: np.random.Generator,
) -> Ints:
    """The call at which each gets on, or NONE."""
    routing, flows, timetable = model.passengers.scenario.routing, model.flows, model.timetable
    calls = np.flatnonzero(flows.boarded > 0)
    keys = timetable.platform[calls] * _PLATFORM_S + model.times_s[DEPARTURES][calls]
    calls, keys = calls[np.argsort(keys)], np.sort(keys)
    turn = np.searchsorted(keys, platform * _PLATFORM_S + time_s)
    end = np.searchsorted(keys, (platform + 1) * _PLATFORM_S)
    found, who = np.full(len(platform), NONE), np.flatnonzero(turn < end)
    while len(who):
        call = calls[turn[who]]
        fits = random.random(len(who)) * flows.crowd[call] <= flows.boarded[call]
        boards = fits & routing.boards[routing.stage[call], destination[who]]
        found[who[boards]] = call[boards]
        turn[who] += 1
        who = who[~boards & (turn[who] < end[who])]
    return found


def _ride(model: EventModel, call: Ints, destination: Ints, random: np.random.Generator) -> Ints:
    """The call at which each gets off, which may be where the train was withdrawn."""
    routing, goes_on = model.passengers.scenario.routing, ~np.isnan(model.times_s[DEPARTURES])
    call, who = call.copy(), np.arange(len(call))
    then = np.arange(len(goes_on)) + 1
    for last in np.flatnonzero(np.isin(routing.stage, list(routing.runs_on))).tolist():
        trip = model.passengers.runs_into(last)
        then[last], goes_on[last] = model.timetable.first_call[trip], goes_on[last] and trip != NONE
    while len(who):
        call[who] = then[call[who]]
        stays = routing.stays[routing.stage[call[who]], destination[who]]
        who = who[(random.random(len(who)) < stays) & goes_on[call[who]]]
    return call


def _walk(
    model: EventModel, call: Ints, destination: Ints, random: np.random.Generator
) -> tuple[Ints, Floats]:
    """The platform that each goes on to and when they reach it; or NONE, and when they are home."""
    scenario, timetable = model.passengers.scenario, model.timetable
    routing, transfers = scenario.routing, scenario.settings.transfers
    left_s = np.where(timetable.is_first[call], np.nan, model.times_s[DEPARTURES][call - 1])
    off_s = np.nan_to_num(np.fmax(model.times_s[ARRIVALS][call], left_s), nan=model.now_s)
    stays = routing.stays[routing.stage[call], destination]
    put_off = np.isnan(model.times_s[DEPARTURES][call]) & (stays == 1)
    platform = np.where(put_off, timetable.platform[call], NONE)
    out_s = transfers.walk_out_s + transfers.walk_out_per_passenger_s * model.flows.alighted[call]
    time_s = off_s + ~put_off * (out_s + routing.exit_walk_s[timetable.station[call], destination])

    choice, order = random.random(len(call)) * (1 - stays), np.argsort(call)
    first = np.searchsorted(call[order], np.arange(len(timetable) + 1))
    for group in model.flows.groups:
        who = order[first[group.feeder] : first[group.feeder + 1]]
        if len(who):
            walks = model.passengers.ways_off(group.feeder)[1]
            share = sum(w.share[destination[who]] for w in walks if w.platform == group.platform)
            goes = who[(choice[who] >= 0) & (choice[who] < share)]
            choice[who] -= share
            platform[goes] = group.platform
            time_s[goes] = random.uniform(group.start_s, group.end_s, len(goes))
    return platform, time_s
