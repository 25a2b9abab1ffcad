"""How many of a recorded GTFS-Realtime feed's vehicles get advice.

Run `python -m benchmarks.live_feeds SCENARIO MESSAGES`. MESSAGES is one message, or a zip of them
whose names sort by time.
"""

import json
import sys
import zipfile
from collections import Counter
from pathlib import Path

from metrompc.controller.step import step
from metrompc.formats.realtime.reading import read_feed
from metrompc.formats.scenario.loading import load_scenario
from metrompc.service.networks.days import Days


def follow(scenario: Path, messages: list[bytes]) -> Counter[str]:
    """Summed over the steps. `predicted` counts trips with no train, on routes that have some."""
    days = Days(lambda day: load_scenario(scenario, day=day).with_control(controller="timetable"))
    state, count = None, Counter[str]()
    for message in messages:
        reading = read_feed(days.at, [message])
        measurement = reading.measurement
        state, plan = step(days.at(measurement.time), state, measurement)
        placed = [train.trip_id for train in measurement.trains if not train.inferred]
        advised = {call.trip_id for call in plan.departures if not call.stale}
        routes = {call.route_id for call in plan.departures if call.trip_id in placed}
        stale = {call.trip_id for call in plan.departures if call.stale and call.route_id in routes}
        count.update(
            steps=1,
            positions=len(placed) + len(reading.left_out),
            advised=sum(trip_id in advised for trip_id in placed),
            predicted=len(stale),
        )
    return count


if __name__ == "__main__":
    scenario, source = map(Path, sys.argv[1:])
    if zipfile.is_zipfile(source):
        with zipfile.ZipFile(source) as archive:
            messages = [archive.read(name) for name in sorted(archive.namelist())]
    else:
        messages = [source.read_bytes()]
    print(json.dumps(follow(scenario, messages)))
