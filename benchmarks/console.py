"""How soon Bengaluru's console draws, and whether an hour of updates grows the page's memory.

    python -m benchmarks.console (SCENARIO | --data FOLDER)

The hour is played quickly, with all of its work: 3,600 polls, and a step every 30 s, which is four
times as often as usual. Memory is read from heap snapshots. The browser compiles more of Plotly as
it gets warm, so code is shown apart from data.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, CDPSession, Page

from benchmarks.measuring import add_data_option, city_file
from metrompc.models.messages.plan import Plan
from metrompc.plant.bench import Conditions
from metrompc.plant.trouble.disturbances import Disturbance
from tests.service.console.browsing import chromium
from tests.service.console.running import SteppedPlant, serving

WALL = {"width": 1920, "height": 1080}
STEP_S = 30
STEPS_AN_HOUR = 3600 // STEP_S
WARM_UP_STEPS = 10

# The page polls at once when it comes back into view, so that event stands in for its timer.
POLL = """async (times) => {
    for (let poll = 0; poll < times; poll++) {
        const answered = new Promise((resolve) => {
            const observer = new PerformanceObserver(() => resolve(observer.disconnect()));
            observer.observe({ type: "resource" });
        });
        dispatchEvent(new Event("visibilitychange"));
        await answered;
    }
}"""


def seconds_to_draw(browser: Browser, url: str) -> float:
    """From an empty cache until both diagrams are drawn."""
    with browser.new_page(viewport=WALL) as page:
        started = time.perf_counter()
        page.goto(url, wait_until="commit")
        page.wait_for_function("() => document.querySelectorAll('.annotation').length >= 2")
        return time.perf_counter() - started


def seconds_for_plotly_alone(browser: Browser, url: str) -> float:
    """The yardstick: an empty page loads the same script and draws one line."""
    with browser.new_page(viewport=WALL) as page:
        started = time.perf_counter()
        page.goto(f"{url}/healthz")
        page.add_script_tag(url=f"{url}/console/plotly.js")
        page.evaluate("async () => void await Plotly.newPlot(document.body, [{ y: [0, 1] }])")
        return time.perf_counter() - started


def update(page: Page, plan: Plan) -> None:
    page.evaluate(POLL, STEP_S)
    page.wait_for_function(
        "now => document.querySelector('.diagram .annotation')?.textContent == now",
        arg=f"now {plan.time:%H:%M:%S}",
    )


def memory(tools: CDPSession) -> tuple[float, float, int, int]:
    """Megabytes of the page's data and of compiled code, then DOM nodes and listeners."""
    chunks: list[str] = []

    def keep(event: dict[str, str]) -> None:
        chunks.append(event["chunk"])

    tools.on("HeapProfiler.addHeapSnapshotChunk", keep)
    tools.send("HeapProfiler.takeHeapSnapshot")
    tools.remove_listener("HeapProfiler.addHeapSnapshotChunk", keep)
    heap = json.loads("".join(chunks))
    meta = heap["snapshot"]["meta"]
    nodes = np.reshape(heap["nodes"], (-1, len(meta["node_fields"])))
    kind, size = (nodes[:, meta["node_fields"].index(key)] for key in ("type", "self_size"))
    sizes_mb = dict(zip(meta["node_types"][0], np.bincount(kind, size) / 1e6, strict=False))
    # Native objects are counted as nodes. Their bytes include the profiler's log of requests.
    code_mb, _ = sizes_mb.pop("code"), sizes_mb.pop("native")
    counters = tools.send("Memory.getDOMCounters")
    return sum(sizes_mb.values()), code_mb, counters["nodes"], counters["jsEventListeners"]


def measure_opening(browser: Browser, url: str) -> None:
    first_s = seconds_to_draw(browser, url)
    usual_s, plotly_s = np.median(
        [(seconds_to_draw(browser, url), seconds_for_plotly_alone(browser, url)) for _ in range(3)],
        axis=0,
    )
    print("Drawing both directions at 1920 x 1080, with an empty browser cache (target: 2 s)")
    print(f"  first {first_s:5.2f} s, which includes reading the history")
    print(f"  later {usual_s:5.2f} s, {usual_s / plotly_s:.1f} times as long as Plotly alone")


def measure_an_hour(browser: Browser, url: str, plant: SteppedPlant) -> None:
    page = browser.new_page(viewport=WALL)
    tools = page.context.new_cdp_session(page)
    page.goto(url)
    print("minute   data (MB)   of minute 0   compiled code (MB)   DOM nodes   listeners")
    first_mb = 0.0
    for step in range(-WARM_UP_STEPS, STEPS_AN_HOUR + 1):
        update(page, plant.step())
        if step >= 0 and step % (STEPS_AN_HOUR // 2) == 0:
            data_mb, code_mb, nodes, listeners = memory(tools)
            first_mb = first_mb or data_mb
            print(
                f"{step * STEP_S // 60:6} {data_mb:11.2f} {data_mb / first_mb:13.3f} "
                f"{code_mb:20.2f} {nodes:11} {listeners:11}"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", type=Path, nargs="?")
    add_data_option(parser)
    options = parser.parse_args()
    scenario = options.scenario or city_file("bengaluru", options.data)
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(Path(folder), scenario, "--controller", "timetable") as url,
        SteppedPlant(scenario, url, Conditions(Disturbance.NOISY), step_s=STEP_S) as plant,
        chromium() as browser,
    ):
        print(plant.scenario.name)
        plant.step(STEPS_AN_HOUR // 2)
        measure_opening(browser, url)
        measure_an_hour(browser, url, plant)


if __name__ == "__main__":
    main()
