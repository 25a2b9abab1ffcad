"""Takes the README's picture: the console, with a proposal for the demo's blockage.

Run `python -m docs.images.screenshot` in the checkout. It needs Chromium and the `dev` extra.
"""

import tempfile
from datetime import time
from pathlib import Path

from metrompc.formats.examples import BEIJING_BLOCKED
from metrompc.plant.bench import Conditions
from metrompc.plant.dispatch.client import connect
from metrompc.plant.dispatch.dispatcher import Dispatcher
from metrompc.plant.trouble.disturbances import Disturbance
from tests.service.console.browsing import chromium
from tests.service.console.running import SteppedPlant, serving

PICTURE = Path(__file__).with_name("console.png")
NOT_BEFORE = time(7, 30)
"""Ten minutes into the blockage, when the diagram also shows the trains that have turned."""
PREVIEWED = """() => document.querySelector(".diagram")?.data?.some((t) => t.name === "preview")"""


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(Path(folder), BEIJING_BLOCKED) as url,
        SteppedPlant(BEIJING_BLOCKED, url, Conditions(Disturbance.BLOCKAGE)) as plant,
        connect([url], "default") as desk,
        chromium() as browser,
    ):
        scenario, dispatcher = plant.scenario, Dispatcher(plant.scenario, desk)
        step_s = scenario.settings.control.step_s
        while not ((plan := plant.step()).proposals and plan.time.time() >= NOT_BEFORE):
            dispatcher.after_step(plan)
            dispatcher.before_step(scenario.day.seconds(plan.time) + step_s)
        page = browser.new_page(viewport={"width": 1366, "height": 740}, device_scale_factor=1.25)
        page.goto(url)
        page.wait_for_function(PREVIEWED)
        page.screenshot(path=PICTURE)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
