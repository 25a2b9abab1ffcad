"""Sections where one train after another loses time, though no order says why."""

from dataclasses import replace

import numpy as np

from metrompc.controller.estimation.pace.spans import Spans
from metrompc.controller.estimation.pace.usual import SURE_TRAINS, Usual, low_median, pushed
from metrompc.controller.state import RailwayPace
from metrompc.models.arrays import NONE, Floats, Ints
from metrompc.models.messages.plan import PlanWarning, WarningCode
from metrompc.models.railway.timetable import Timetable
from metrompc.models.recorded.usual import HIGH, LOW

_LEAST_LOSS_S = 20.0
_SCATTERS = 3.5
_UNMEASURED = 3.0
"""A slow zone costs at least so many seconds, and so many times the usual error. That bar is this
much higher on a section that few trains have run: without that, Boston's timetable, in whole
minutes, shows four slow zones that last all day."""
_CLEAR_TRAINS = 2
_LASTING_TRAINS = 500
"""After this many, a slow zone is the railway's usual pace."""


def watch_runs(usual: Usual, pace: RailwayPace, spans: Spans, timetable: Timetable) -> RailwayPace:
    """`pace` has the spans among its times already; `usual` is as it was before them."""
    leg, lost_s = _losses(usual, spans, timetable)
    excess_s = pushed(pace.excess_s, leg, lost_s)
    earlier_s = pace.took_s[:, SURE_TRAINS:]
    # With few trains to go by, the standard is the timetable, which may be far from any of them.
    measured = ~np.isnan(earlier_s[:, SURE_TRAINS - 1])
    spread_s = low_median(np.abs(earlier_s - low_median(earlier_s)[:, None]))
    scatter_s = np.where(measured, np.fmax(pace.scatter_s, spread_s), _UNMEASURED * pace.scatter_s)
    enough_s = np.maximum(_LEAST_LOSS_S, _SCATTERS * scatter_s)
    # Nor is a loss that the calibration finds ordinary for the run and the stop after it.
    range_s = np.nan_to_num(usual.recorded_s[HIGH] - usual.recorded_s[LOW])
    enough_s = np.maximum(enough_s, range_s + range_s[pace.end])
    begins = ~usual.slow & (excess_s[:, :SURE_TRAINS] > enough_s[:, None]).all(axis=1)
    begins &= np.isin(np.arange(len(begins)), leg)
    ends = usual.slow & (excess_s[:, :_CLEAR_TRAINS] < _gone_s(usual)[:, None]).all(axis=1)
    trains = (pace.slow_trains + np.bincount(leg, minlength=len(begins))) * (usual.slow & ~ends)
    trains[begins] = SURE_TRAINS
    excess_s[begins, SURE_TRAINS:] = np.nan

    took_s, lasting = pace.took_s.copy(), trains > _LASTING_TRAINS
    blamed = np.unique([np.flatnonzero(begins), pace.start[begins], pace.end[begins]])
    took_s[blamed] = np.roll(took_s[blamed], -SURE_TRAINS, axis=1)
    took_s[blamed, -SURE_TRAINS:] = np.nan
    took_s[lasting] += usual.loss_s[lasting, None]
    excess_s[ends | lasting] = np.nan
    return replace(pace, took_s=took_s, excess_s=excess_s, slow_trains=trains * ~lasting)


def _losses(usual: Usual, spans: Spans, timetable: Timetable) -> tuple[Ints, Floats]:
    """The runs in these spans, and what each is blamed for: all that its span lost, unless that was
    seen to be lost earlier. So a long dwell is cleared by the first train sighted between the two.
    """
    # The trains that have just been slow must not set the standard for the next.
    settled_s = usual.times_s(timetable, SURE_TRAINS - 1)[spans.events]
    learned_s = (spans.usual_s - settled_s) * spans.made
    first = np.arange(learned_s.shape[1]) == 0
    certain_s = np.where(spans.certain_s > 0, spans.certain_s + learned_s[:, 0], 0)[:, None]
    lost_s = (spans.error_s + learned_s.sum(axis=1))[:, None] - certain_s * ~first
    obeyed, slow, sure_s = spans.obeyed[:, None], usual.slow[spans.leg], certain_s * first
    lost_s -= spans.crowd_s[:, None] * ~slow
    lost_s = np.where(sure_s > 0, np.maximum(lost_s, sure_s), lost_s)
    # Boarding may explain a full train's loss, unless it was overdue before it came to the stop.
    telling = spans.free[:, None] & (~spans.full[:, None] | (sure_s > _LEAST_LOSS_S / 2))
    telling |= slow & (lost_s < _gone_s(usual)[spans.leg])
    # In a slow zone, a train that keeps to its advice tells something only by gaining time.
    gained = spans.error_s[:, None] < -usual.loss_s[spans.leg] / 10
    runs = spans.made & (spans.leg != NONE) & (spans.events % 2 == 0)
    runs &= np.where(obeyed, ~slow | gained, telling)
    return spans.leg[runs], np.where(obeyed, 0, lost_s)[runs]


def _gone_s(usual: Usual) -> Floats:
    return np.maximum(usual.loss_s / 3, _LEAST_LOSS_S / 2)


def warn_of_slow_zones(usual: Usual, timetable: Timetable) -> list[PlanWarning]:
    """Of those that trains are about to meet."""
    if not usual.slow.any():
        return []
    warnings, usual_s = [], usual.times_s(timetable)
    for leg, event in zip(
        *np.unique(usual.legs.ended_by(timetable), return_index=True), strict=True
    ):
        if leg == NONE or not usual.slow[leg]:
            continue
        start, end = (timetable.platforms[at[leg]] for at in (usual.legs.start, usual.legs.end))
        stations = (timetable.network.stations[platform.station] for platform in (start, end))
        here, there = (s.name if s.name == s.id else f"{s.name} ({s.id})" for s in stations)
        routes = ", ".join(sorted({route for route, _ in {*start.lines} & {*end.lines}}))
        message = (
            f"slow zone from {here} to {there}, route {routes}: the plan allows for the "
            f"{usual_s[event] + usual.loss_s[leg]:.0f} s that trains now take"
        )
        warnings.append(PlanWarning(code=WarningCode.SLOW_ZONE, message=message))
    return warnings
