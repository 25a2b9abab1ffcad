"""The folder of a retimed scenario."""

from pathlib import Path

import tomlkit

from metrompc.formats.export.feed import write_feed
from metrompc.formats.export.retimed import copy_feed, write_retimed_feed
from metrompc.formats.export.source import Source
from metrompc.formats.scenario.copying import FEED, ORIGINAL, claim_folder, copying
from metrompc.formats.scenario.loading import open_feed
from metrompc.models.scenario import Scenario


def make_retimed_folder(out: Path, source: Path) -> None:
    """Call this first, so that no work is lost."""
    claim_folder(out, source, lambda file: file.timetable.original == ORIGINAL)


def write_retimed(out: Path, source: Path, before: Scenario, after: Scenario) -> None:
    """`before` is the scenario of the file `source`. Its comments are kept."""
    with copying(source, out) as (file, document, folder):
        section = document.setdefault("timetable", tomlkit.table())
        section.update(gtfs=FEED, original=ORIGINAL, date=before.day.date)
        document["name"] = after.name
        limits = document.setdefault("limits", tomlkit.table())
        limits["max_late_s"] = after.settings.limits.max_late_s
        if file.timetable.gtfs is None:
            del document["line"]
            section.update(assumed_dwell_s=0, walk_radius_m=0)
            write_feed(folder / ORIGINAL, before, before.network.trips, Source())
            write_feed(folder / FEED, after, after.network.trips, Source())
        else:
            copy_feed(folder / ORIGINAL, open_feed(source, file, file.timetable.first_feed))
            feed = open_feed(source, file)
            write_retimed_feed(folder / FEED, feed, before.network, after.network)
