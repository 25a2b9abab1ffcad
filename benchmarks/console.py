"""How soon Bengaluru's console draws, and whether an hour of updates grows the page's memory.

    python -m benchmarks.console [SCENARIO]

The hour is played quickly, with all of its work: 3,600 polls, and a step every 30 s, which is four
times as often as usual. Memory is read after a garbage collection.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import Browser, CDPSession, Page

from models.plan import Plan
from plant.bench import Conditions
from plant.disturbances import Disturbance
from tests.console.browsing import chromium
from tests.console.running import SteppedPlant, serving

BENGALURU = Path(__file__).parents[2] / "shared" / "data" / "bengaluru" / "scenario.toml"
WALL = {"width": 1920, "height": 1080}
STEP_S = 30
STEPS_AN_HOUR = 3600 // STEP_S
OPENINGS = 5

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


def seconds_to_draw(browser: Browser, url: str) -> tuple[float, float]:
    """With an empty cache: until both diagrams are drawn, and until Plotly's script has run."""
    page = browser.new_page(viewport=WALL)
    started = time.perf_counter()
    page.goto(url, wait_until="commit")
    page.wait_for_function("() => 'Plotly' in window")
    loaded_s = time.perf_counter() - started
    page.wait_for_function("() => document.querySelectorAll('.diagram .annotation').length >= 2")
    drawn_s = time.perf_counter() - started
    page.close()
    return drawn_s, loaded_s


def update(page: Page, plan: Plan) -> None:
    page.evaluate(POLL, STEP_S)
    page.wait_for_function(
        "now => document.querySelector('.diagram .annotation')?.textContent == now",
        arg=f"now {plan.time:%H:%M:%S}",
    )


def memory(tools: CDPSession) -> tuple[float, int, int]:
    for _ in range(2):
        tools.send("HeapProfiler.collectGarbage")
    counters = tools.send("Memory.getDOMCounters")
    heap_mb = tools.send("Runtime.getHeapUsage")["usedSize"] / 1e6
    return heap_mb, counters["nodes"], counters["jsEventListeners"]


def main(scenario: Path) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(Path(folder), scenario, "--controller", "timetable") as url,
        SteppedPlant(scenario, url, Conditions(Disturbance.NOISY), step_s=STEP_S) as plant,
        chromium() as browser,
    ):
        plant.step(STEPS_AN_HOUR // 2)
        drawn_s, loaded_s = zip(
            *(seconds_to_draw(browser, url) for _ in range(OPENINGS)), strict=True
        )
        usual_s, plotly_s = statistics.median(drawn_s[1:]), statistics.median(loaded_s[1:])
        print(f"{plant.scenario.name}, both directions at 1920 x 1080 (target: 2 s)")
        print(f"  first opening, which reads the history {drawn_s[0]:5.2f} s")
        print(f"  later openings, empty browser cache    {usual_s:5.2f} s", end="")
        print(f", {usual_s / plotly_s:.1f} times the loading of Plotly alone")

        page = browser.new_page(viewport=WALL)
        tools = page.context.new_cdp_session(page)
        page.goto(url)
        for _ in range(STEPS_AN_HOUR // 6):
            update(page, plant.step())
        print("minute   heap (MB)   of minute 0   DOM nodes   listeners")
        first_mb = memory(tools)[0]
        for step in range(STEPS_AN_HOUR + 1):
            if step % (STEPS_AN_HOUR // 4) == 0:
                heap_mb, nodes, listeners = memory(tools)
                print(
                    f"{step * STEP_S // 60:6} {heap_mb:11.2f} {heap_mb / first_mb:13.3f} "
                    f"{nodes:11} {listeners:11}"
                )
            update(page, plant.step())


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else BENGALURU)
