"""The forecast, the calibrated plant and the controllers, against a real railway's records.

python -m benchmarks.learning forecast FOLDER
python -m benchmarks.learning likeness|gain|drift FOLDER [--split 13:00] [--routes Blue Orange]

FOLDER has a scenario.toml and a movements.csv. Its feed.zip, if any, holds the GTFS-Realtime
messages of that time, each named by its Unix time.
"""

import argparse
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tomlkit

from metrompc.cli.report.likeness import likeness
from metrompc.cli.simulating.trials import Trial, compared, run_trial
from metrompc.cli.terminal import print_comparison
from metrompc.controller.local import LocalController
from metrompc.formats.movements.journeys import find_visits
from metrompc.formats.movements.reading import read_records
from metrompc.formats.notebook import Notebook
from metrompc.formats.realtime.reading import read_measurement
from metrompc.formats.scenario.calibrated import load_movements
from metrompc.formats.scenario.loading import load_scenario
from metrompc.models.messages.measurement import Measurement, TrainReport
from metrompc.models.railway.events import by_event
from metrompc.models.recorded.visits import Visits
from metrompc.models.scenario import Scenario
from metrompc.models.settings import Period
from metrompc.plant.bench import Conditions
from metrompc.plant.trouble.disturbances import Disturbance

_LEADS_S = (300, 600, 1200)
_RECENT_TRAINS = 8


def forecast(folder: Path) -> None:
    """For trains under way: each real departure within a minute of a lead, against `observe` and
    against the median time from stop to stop of the last eight trains."""
    scenario = load_scenario(folder / "scenario.toml").with_control(controller="observe")
    network, notebook = scenario.network, Notebook()
    real = find_visits(read_records(folder / "movements.csv", network, notebook), network, notebook)
    real = real.where(real.day == scenario.day.date.toordinal())
    left = real.where(~np.isnan(real.departure_s) & ~real.is_last)
    hop_s = np.where(left.is_first, np.nan, np.diff(left.departure_s, prepend=0))
    section = left.station * len(network.stations) + np.roll(left.station, 1)
    order = np.argsort(left.departure_s)
    order = order[~left.is_first[order]]
    made = {each: order[section[order] == each] for each in np.unique(section[order])}
    control, errors_s = LocalController(scenario), {lead_s: list[tuple]() for lead_s in _LEADS_S}
    for measurement in _measurements(folder, scenario, real):
        now_s, entries = scenario.day.seconds(measurement.time), control(measurement).departures
        ours = {(e.trip_id, network.station_of(e.stop_id)): e for e in entries if not e.stale}
        gone = left.departure_s <= now_s
        for last in np.flatnonzero(gone & ~np.roll(gone, -1) & ~left.is_last):
            at, recent_s = last, left.departure_s[last]
            while not left.is_last[at]:
                at += 1
                if not len(before := made[section[at]][gone[made[section[at]]]]):
                    break
                recent_s = max(recent_s + np.median(hop_s[before[-_RECENT_TRAINS:]]), now_s)
                true_s, entry = left.departure_s[at], ours.get((left.trip_id[at], left.station[at]))
                for lead_s in _LEADS_S:
                    if entry and abs(true_s - now_s - lead_s) <= 60:
                        ours_s = scenario.day.seconds(entry.departure)
                        errors_s[lead_s].append((ours_s - true_s, recent_s - true_s))
    for lead_s, pairs in errors_s.items():
        ours_s, recent_s = np.abs(pairs).mean(axis=0)
        print(
            f"{lead_s // 60:2} min ahead, {len(pairs):5} departures: observe {ours_s:.1f} s, "
            f"the last eight {recent_s:.1f} s ({ours_s / recent_s - 1:+.0%})"
        )


def _measurements(folder: Path, scenario: Scenario, real: Visits) -> Iterator[Measurement]:
    period, day = scenario.settings.period, scenario.day
    if (folder / "feed.zip").exists():
        with zipfile.ZipFile(folder / "feed.zip") as feed:
            for name in sorted(feed.namelist()):
                yield read_measurement(lambda _: scenario, [feed.read(name)])
        return
    times_s = by_event(real.arrival_s, np.where(real.is_last, np.nan, real.departure_s))
    events = np.flatnonzero(~np.isnan(times_s))
    ends = np.diff(real.journey[events // 2], append=-1) != 0
    until_s = np.where(ends, times_s[events] + 120, np.roll(times_s[events], -1))
    for now_s in range(period.start, period.end, 120):
        reports = []
        for event in events[(times_s[events] <= now_s) & (now_s < until_s)]:
            at, (route_id, direction_id) = (event + 1) // 2, real.lines[real.line[event // 2]]
            report = TrainReport(
                trip_id=real.trip_id[at],
                vehicle_id=str(real.journey[at]),
                route_id=route_id,
                direction_id=direction_id,
                stop_id=scenario.network.stations[real.station[at]].id,
                status="in_transit_to" if event % 2 else "stopped_at",
                since=day.moment(times_s[event]),
            )
            reports.append(report)
        yield Measurement(time=day.moment(now_s), trains=reports)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("forecast", "likeness", "gain", "drift"))
    parser.add_argument("folder", type=Path)
    parser.add_argument("--split", default="13:00", help="calibrate before it, simulate after it")
    parser.add_argument("--routes", nargs="+", help="simulate only these")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    if options.what == "forecast":
        return forecast(options.folder)
    with TemporaryDirectory() as name:
        inputs = options.folder / "scenario.toml", options.folder / "movements.csv"
        command = [sys.executable, "-m", "metrompc", "calibrate", *inputs, "--end", options.split]
        subprocess.run([*command, "--out", name], check=True, stdout=subprocess.DEVNULL)
        path = Path(name, "scenario.toml")
        document = tomlkit.parse(path.read_text("utf-8"))
        document["timetable"]["routes"] = options.routes or []
        if options.what != "drift":
            document["period"]["start"] = options.split
        path.write_text(tomlkit.dumps(document), "utf-8")
        scenario = load_scenario(path)
        real = load_movements(path, scenario)
    assert real is not None
    period, seeds = scenario.settings.period, range(1, options.seeds + 1)
    names = {"likeness": ["observe"], "drift": ["observe", "journey"]}.get(
        options.what, ["observe", "timetable", "headway", "journey"]
    )
    trials = [Trial(name, Conditions(Disturbance.RECORDED, s)) for name in names for s in seeds]
    runs = [run_trial(scenario, scenario.forecast, trial) for trial in trials]
    if options.what == "gain":
        return print_comparison(compared(scenario, [run.summary for run in runs]))
    if options.what == "likeness":
        for title, was, simulated in likeness(real, runs, period):
            print(
                f"{title:28} {was.trains:3} trains, end to end {was.end_to_end_s:.0f} s "
                f"{simulated.end_to_end_s / was.end_to_end_s - 1:+.1%}, gap variation "
                f"{was.gap_variation:.2f} {simulated.gap_variation / was.gap_variation - 1:+.0%}"
            )
        return None
    edges_s = np.linspace(period.start, period.end, 5).astype(int)
    for start_s, end_s in pairwise(edges_s):
        quarter = Period.model_construct(start=start_s, end=end_s)
        free_s, advised_s = (
            np.nansum([line.simulated.end_to_end_s for line in likeness(real, side, quarter)])
            for side in (runs[: len(seeds)], runs[len(seeds) :])
        )
        print(f"from {start_s / 3600:.1f} h, journey's trains take {advised_s / free_s - 1:+.1%}")
    return None


if __name__ == "__main__":
    main()
