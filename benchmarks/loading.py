"""How long a large feed takes to load, and how reading grows with the rows of demand.

python -m benchmarks.loading [FEED DATE | --data FOLDER]

With --data, the feed is New York's. With neither, only the demand is measured.
"""

import argparse
import csv
import io
import json
import resource
import sys
import tempfile
import time
import zipfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measuring import FEED_DATES, add_data_option, city_file
from metrompc.formats.examples import BEIJING
from metrompc.formats.scenario.loading import load_scenario

_ROWS = (20_000, 200_000, 2_000_000)
_REPEATS = 3


def _load(path: Path) -> tuple[float, float, float]:
    """Seconds of CPU and on the clock to load a scenario, and the process's peak memory in MB."""
    started, cpu_started = time.perf_counter(), time.process_time()
    load_scenario(path)
    took_s, cpu_s = time.perf_counter() - started, time.process_time() - cpu_started
    unit_bytes = 1 if sys.platform == "darwin" else 1024
    return cpu_s, took_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit_bytes / 1e6


def _split_s(feed: Path) -> float:
    """The yardstick: seconds for Python's csv module merely to split the feed into cells."""
    started = time.process_time()
    with zipfile.ZipFile(feed) as archive:
        for name in archive.namelist():
            list(csv.reader(io.StringIO(archive.read(name).decode(errors="replace"), newline="")))
    return time.process_time() - started


def _scenario(folder: Path, feed: Path, day: str, rest: str = "") -> Path:
    path = folder / "scenario.toml"
    path.write_text(f"[timetable]\ngtfs = {json.dumps(str(feed.resolve()))}\ndate = {day}\n{rest}")
    return path


def measure_feed(folder: Path, feed: Path, day: str) -> None:
    # A new process, so that the peak memory is the load's own.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        cpu_s, took_s, peak_mb = pool.submit(_load, _scenario(folder, feed, day)).result()
    print(
        f"{feed.name}, with routing and two hours of synthetic demand: {took_s:.1f} s and "
        f"{peak_mb:.0f} MB; {cpu_s:.1f} s of CPU, {cpu_s / _split_s(feed):.1f} times that of "
        "splitting its cells"
    )


def measure_demand(folder: Path) -> None:
    ids = [station.id for station in load_scenario(BEIJING).network.stations]
    section = '[demand]\nforecast = "riders.csv"\ncounted_at = "exit"'
    path = _scenario(folder, BEIJING.parent / "gtfs", "2026-03-04", section)
    random = np.random.default_rng(1)
    before_s = None
    for rows in _ROWS:
        pl.DataFrame(
            {
                "date": np.datetime64("2026-01-01") + random.integers(0, 365, rows),
                "hour": random.integers(6, 11, rows),
                "origin": random.choice(ids, rows),
                "destination": random.choice(ids, rows),
                "passengers": random.integers(0, 100, rows),
            }
        ).write_csv(folder / "riders.csv")
        took_s = min(_load(path)[0] for _ in range(_REPEATS))
        growth = f", {took_s / before_s:.1f} times a tenth of them" if before_s else ""
        print(f"{rows:,} rows of synthetic demand: {took_s:.2f} s of CPU{growth}")
        before_s = took_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feed", type=Path, nargs="?")
    parser.add_argument("date", nargs="?", default=FEED_DATES["new-york"])
    add_data_option(parser)
    options = parser.parse_args()
    feed = options.feed or (options.data and city_file("new-york", options.data))
    with tempfile.TemporaryDirectory() as folder:
        if feed:
            measure_feed(Path(folder), feed, options.date)
        measure_demand(Path(folder))


if __name__ == "__main__":
    main()
