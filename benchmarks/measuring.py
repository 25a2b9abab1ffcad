"""What the controller benchmarks share: the real cities, and a watch on memory."""

import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from formats.examples import BEIJING
from formats.scenario.loading import load_actual_demand, load_scenario
from models.people.demand import Demand
from models.scenario import Scenario

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
CITIES = {"beijing": BEIJING, "bengaluru": DATA / "bengaluru" / "scenario.toml"}
FEED_DATES = {
    "hyderabad": "2026-03-04",
    "madrid": "2025-06-04",
    "washington": "2026-05-06",
    "new-york": "2018-07-11",
}


def scenario_file(city: str, hours: int, folder: Path) -> Path:
    """For a feed, what `metrompc init` writes for the hours before 09:00."""
    if city in CITIES:
        return CITIES[city]
    feed = DATA / "feeds" / f"{city}.zip"
    period = ["--start", f"{9 - hours:02}:00", "--end", "09:00"]
    command = [sys.executable, "-m", "cli", "init", str(feed), "--date", FEED_DATES[city], *period]
    subprocess.run([*command, "--out", str(folder)], check=True, stdout=subprocess.DEVNULL)
    return folder / "scenario.toml"


def load(path: Path) -> tuple[Scenario, Demand]:
    if not path.exists():
        raise SystemExit(f"{path} is absent; docs/benchmarks.md says where the data comes from")
    scenario = load_scenario(path)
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
