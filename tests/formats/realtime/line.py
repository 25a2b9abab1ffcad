"""A line that is fed GTFS-Realtime messages, in New York's time.

Route R runs from A to F. A trip is named for when it leaves A: U0700 stands there from 06:59:30 to
07:00, and at each later stop two minutes on. Each station has a spare platform, like C2.
"""

from datetime import date

from google.transit import gtfs_realtime_pb2 as pb

from metrompc.controller.step import step
from metrompc.controller.tracking.progress import as_left
from metrompc.formats.realtime.reading import read_measurement
from metrompc.formats.realtime.writing import trip_updates
from metrompc.formats.scenario.loading import load_scenario
from metrompc.models.railway.clock import ServiceDay, format_clock, parse_clock
from metrompc.service.networks.days import Days
from tests.formats import metro

STOPS = "ABCDEF"
TABLES = {
    "agency": "agency_name,agency_url,agency_timezone\nM,https://example.org,America/New_York\n",
    "calendar": metro.CALENDAR + "week,1,1,1,1,1,1,1,20260101,20261231\n",
    "stops": "stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station\n"
    + "".join(
        f"{name},{stop},{40 + 0.009 * km:.3f},-74,{int(not parent)},{parent}\n"
        for km, stop in enumerate(STOPS)
        for name, parent in ((f"P{stop}", ""), (stop, f"P{stop}"), (f"{stop}2", f"P{stop}"))
    ),
}
FREQUENCIES = "trip_id,start_time,end_time,headway_secs,exact_times\n"
SETTINGS = '[period]\nstart = "07:00"\nend = "08:00"\n[control]\ncontroller = "timetable"'


def every(minutes, first="06:30", last="08:30", prefix="U"):
    starts = map(format_clock, range(parse_clock(first), parse_clock(last) + 1, 60 * minutes))
    return [(prefix + start[:5].replace(":", ""), start, STOPS) for start in starts]


def stamp(clock, day="2026-03-04"):
    """`clock` is that service day's, as GTFS counts it."""
    origin_s = ServiceDay(date.fromisoformat(day), "America/New_York").origin_s
    return int(origin_s) + parse_clock(clock)


def message(time, *entities):
    return pb.FeedMessage(
        header={
            "gtfs_realtime_version": "2.0",
            "timestamp": stamp(time) if isinstance(time, str) else time,
        },
        entity=[{"id": str(number), **entity} for number, entity in enumerate(entities)],
    ).SerializeToString()


def trip(trip_id, kind=None, **fields):
    return {"trip_id": trip_id, "schedule_relationship": kind, **fields}


def _about(named, seen, car):
    return {
        "trip": trip(named) if isinstance(named, str) else named,
        "timestamp": seen and stamp(seen),
        "vehicle": car and {"id": car},
    }


def heading(named, stop, seen=None, car=None, **fields):
    return {"vehicle": {**_about(named, seen, car), "stop_id": stop, **fields}}


def standing(named, stop, seen=None, car=None, **fields):
    return heading(named, stop, seen, car, current_status="STOPPED_AT", **fields)


def update(named, *stops, seen=None, car=None, **fields):
    return {"trip_update": {**_about(named, seen, car), "stop_time_update": stops, **fields}}


def calls(stops, leaves):
    """Predictions for a train that leaves the first of these stops at a time, at the usual pace."""
    times = range(stamp(leaves), stamp(leaves) + 120 * len(stops), 120)
    return [
        {"stop_id": stop, "arrival": {"time": time - 30}, "departure": {"time": time}}
        for stop, time in zip(stops, times, strict=True)
    ]


def marked(stops, kind="SKIPPED"):
    return [{"stop_id": stop, "schedule_relationship": kind} for stop in stops]


class Line:
    def __init__(self, folder, runs=None, settings=SETTINGS, **tables):
        tables = TABLES | metro.service(*(runs or every(10))) | tables
        self.path = metro.write_scenario(folder, settings, **tables)
        self.days = Days(lambda day: load_scenario(self.path, day=day))
        self.state, self.orders = None, []

    def read(self, *messages):
        return read_measurement(self.days.at, messages)

    def post(self, time, *entities):
        return self.step(self.read(message(time, *entities)))

    def step(self, measurement):
        self.scenario = self.days.at(measurement.time)
        self.state, self.plan = step(self.scenario, self.state, measurement, self.orders)
        return self.plan

    def published(self):
        left = as_left(self.scenario, self.state.memory, 7200)
        now_s = self.state.memory.time_s
        return trip_updates(left.day, left.timetable, left.next_event, left.times_s, now_s)


def stops_of(plan, trip_id):
    return "".join(call.stop_id for call in plan.departures if call.trip_id == trip_id)


def next_call(plan, trip_id):
    """Its stop, its departure, and whether the train is only predicted."""
    call = next(call for call in plan.departures if call.trip_id == trip_id)
    return call.stop_id, f"{call.departure:%H:%M:%S}", *(["stale"] * call.stale)


def warned(plan, code):
    return {warning.trip_id for warning in plan.warnings if warning.code == code}
