"""A morning that is stored in the middle of a blockage, on the five-station line.

Every train takes SLOW_S from A to B, which is far more than the timetable allows. The section from
C to D is blocked from 07:02 with no end. The last step is at 07:11.
By then 1-U13 has turned at C, 1-U14 is about to, and it is proposed that 1-U15 does too.
"""

from datetime import datetime, timedelta
from itertools import groupby
from textwrap import dedent

from tests.service.console.metros import write_turning_line
from tests.service.rig import NETWORK, ok

SLOW_S = 170
CROWD = {"stop_id": "A", "route_id": "1", "direction_id": 0, "waiting": 900}
_LEAST_DWELL = timedelta(seconds=30)


def at(clock):
    return f"2026-03-04T{clock}:00Z"


NEXT = {"time": at("07:12")}
"""It reports no train and counts nobody, so all that its plan knows comes from the store."""


def write_scenario(folder):
    folder.mkdir(parents=True)
    path = write_turning_line(folder)
    path.write_text("control.horizon_s = 900\nlimits.max_late_s = 60" + dedent(path.read_text()))
    return path


def fill(api):
    """Returns what the service then shows. Only the last plan is kept with all of its calls."""
    railway = _Railway(api)
    for minute in range(48, 63, 2):
        railway.step(f"{6 + minute // 60:02}:{minute % 60:02}")
    line = {"route_id": "1", "direction_id": 0}
    api.order("block", **line, stop_id="C", place="section", expected_until=at("07:40"))
    proposal = railway.step("07:04")["proposals"][0]
    ok(api.post(f"{NETWORK}/proposals/{proposal['id']}/accept"))
    api.order("extra", **line, stop_id="A", departure=at("07:22"), trip_id="relief")
    api.order("skip", stop_id="D", trip_id="1-D16")
    api.order("reallocate", route_id="1", until=at("09:00"))
    railway.step("07:06")
    railway.step("07:08")
    plan = railway.step("07:11", platforms=[CROWD])
    return {"history": abridged(api.history()), "orders": api.orders(), "plan": plan}


def abridged(history):
    return [
        record | {"plan": record["plan"] | {"departures": record["plan"]["departures"][:1]}}
        for record in history
    ]


class _Railway:
    """Trains that follow their advice, as far as the slow section lets them."""

    def __init__(self, api):
        self._api, self._calls = api, {}

    def step(self, clock, **more):
        now = datetime.fromisoformat(at(clock))
        trips = groupby(sorted(self._calls), key=lambda key: key[0])
        reports = (_report([self._calls[key] for key in keys], now) for _, keys in trips)
        plan = self._api.step({"time": at(clock), "trains": list(filter(None, reports))} | more)
        self._calls = {key: call for key, call in self._calls.items() if call["departure"] <= now}
        for call in plan["departures"]:
            times = {name: datetime.fromisoformat(call[name]) for name in ("arrival", "departure")}
            self._calls[call["trip_id"], call["stop_sequence"]] = call | times
        for (trip_id, sequence), call in self._calls.items():
            before = self._calls.get((trip_id, sequence - 1))
            if before and (before["stop_id"], call["stop_id"]) == ("A", "B"):
                call["arrival"] = before["departure"] + timedelta(seconds=SLOW_S)
                call["departure"] = max(call["departure"], call["arrival"] + _LEAST_DWELL)
        return plan


def _report(calls, now):
    """Of a trip that is running."""
    since = None
    for call in calls:
        where = {"trip_id": call["trip_id"], "stop_id": call["stop_id"]}
        if now < call["arrival"]:
            return since and where | {"status": "in_transit_to", "since": since.isoformat()}
        if now < call["departure"]:
            return where | {"status": "stopped_at", "since": call["arrival"].isoformat()}
        since = call["departure"]
    return None
