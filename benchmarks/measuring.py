"""What the controller benchmarks share: the real cities, and a watch on memory."""

import argparse
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from metrompc.formats.examples import BEIJING
from metrompc.formats.scenario.loading import load_actual_demand, load_scenario
from metrompc.models.people.demand import Demand
from metrompc.models.scenario import Scenario

CITIES = ("beijing", "bengaluru")
"""Those that come as a scenario. The others are bare feeds."""
FEED_DATES = {
    "hyderabad": "2026-03-04",
    "madrid": "2025-06-04",
    "washington": "2026-05-06",
    "new-york": "2018-07-11",
}
_SOURCES = "docs/benchmarks.md says where the data comes from"


def add_data_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data", type=Path, metavar="FOLDER", help="the cities' files; see docs/benchmarks.md"
    )


def city_file(city: str, data: Path | None) -> Path:
    """The city's scenario or its feed. Only Beijing needs no data folder."""
    if city == "beijing":
        return BEIJING
    name = f"feeds/{city}.zip" if city in FEED_DATES else f"{city}/scenario.toml"
    if data is None:
        raise SystemExit(f"give --data, the folder that holds {name}; {_SOURCES}")
    return _present(data / name)


def metrompc_in(code: Path | None) -> list[str]:
    """The command, to be run in that folder of code. Up to 907f42c its module was `cli`."""
    older = code is not None and not (code / "metrompc").is_dir()
    return [sys.executable, "-m", "cli" if older else "metrompc"]


def scenario_file(
    city: str, data: Path | None, hours: int, folder: Path, code: Path | None = None
) -> Path:
    """For a feed, what `metrompc init` writes for the hours before 09:00: this one, or that in
    another folder of `code`."""
    if city in CITIES:
        return city_file(city, data)
    feed = city_file(city, data)
    period = ["--start", f"{9 - hours:02}:00", "--end", "09:00"]
    command = [*metrompc_in(code), "init", str(feed), "--date", FEED_DATES[city], *period]
    subprocess.run(
        [*command, "--out", str(folder)], cwd=code, check=True, stdout=subprocess.DEVNULL
    )
    return folder / "scenario.toml"


def _present(path: Path) -> Path:
    if not path.exists():
        raise SystemExit(f"{path} is absent; {_SOURCES}")
    return path


def load(path: Path) -> tuple[Scenario, Demand]:
    scenario = load_scenario(_present(path))
    return scenario, load_actual_demand(path, scenario)


@contextmanager
def peak_memory_mb() -> Iterator[list[float]]:
    """Yields a list whose one item becomes the peak resident size of this process and all that it
    starts, sampled five times a second."""
    peak, done, own = [0.0], threading.Event(), psutil.Process()

    def watch() -> None:
        while True:
            with suppress(psutil.Error):
                total = sum(p.memory_info().rss for p in (own, *own.children(recursive=True)))
                peak[0] = max(peak[0], total / 1e6)
            if done.wait(0.2):
                return

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()
