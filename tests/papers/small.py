"""Scenarios small enough for every method to finish in a moment."""

import time
from pathlib import Path

from metrompc.controller.regulation.situation import Situation
from metrompc.controller.step import take_stock
from metrompc.models.messages.measurement import Measurement
from metrompc.models.scenario import Scenario

LINE = """
[line]
stations = ["A", "B", "C"]
distances_m = [1000, 1500]
headways_s = { "06:50" = 240 }
last_departure = "07:50"

[period]
start = "07:00"
end = "07:12"

[demand]
forecast = "demand.csv"

[trains]
capacity = 500

[control]
solver = "highs"
cycles = 2
"""
DEMAND = """start,end,origin,destination,passengers
07:00,07:12,A,B,400
07:00,07:12,A,C,700
07:00,07:12,B,C,900
"""


def write_line(folder: Path, text: str = LINE) -> Path:
    (folder / "demand.csv").write_text(DEMAND)
    (folder / "scenario.toml").write_text(text)
    return folder / "scenario.toml"


def situation_at(scenario: Scenario, clock_s: float, seconds: float = 300) -> Situation:
    """On time so far. Effort is planned for one second, however long the deadline is."""
    seen = take_stock(scenario, None, Measurement(time=scenario.day.moment(clock_s)))
    return seen.situation(1, time.monotonic() + seconds)
