"""Takes the README's picture: the console, regulating the Beijing example through its incident.

Run `python -m docs.images.screenshot` in the checkout. It needs Chromium and the `dev` extra.
"""

import tempfile
from pathlib import Path

from formats.examples import BEIJING
from plant.bench import Conditions
from plant.disturbances import Disturbance
from tests.service.console.browsing import chromium
from tests.service.console.running import SteppedPlant, serving

PICTURE = Path(__file__).with_name("console.png")
AFTER_THE_INCIDENT_STARTS_S = 840


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(Path(folder), BEIJING) as url,
        SteppedPlant(BEIJING, url, Conditions(Disturbance.INCIDENT)) as plant,
        chromium() as browser,
    ):
        moment_s = plant.scenario.settings.incident.at + AFTER_THE_INCIDENT_STARTS_S
        while plant.scenario.day.seconds(plant.step().time) < moment_s:
            pass
        page = browser.new_page(viewport={"width": 1366, "height": 740}, device_scale_factor=1.25)
        page.goto(url)
        page.wait_for_selector(".diagram .annotation")
        page.screenshot(path=PICTURE)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
