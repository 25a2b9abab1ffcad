"""What an export carries over from the scenario's own feed, though control has no use for it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from metrompc.formats.gtfs.fields import integers
from metrompc.formats.gtfs.routes import choose_routes
from metrompc.formats.notebook import Notebook
from metrompc.formats.scenario.loading import open_feed
from metrompc.formats.scenario.toml_file import read_scenario_file


@dataclass(frozen=True)
class Source:
    """It is empty for a line with no feed."""

    path: Path | None = None
    agency_name: str | None = None
    agency_url: str | None = None
    route_types: Mapping[str, int] = field(default_factory=dict)


def load_source(path: Path) -> Source:
    """The feed of a scenario file. The agency is that of its first rail route."""
    file = read_scenario_file(path)
    if file.timetable.gtfs is None:
        return Source()
    archive = open_feed(path, file)
    table = archive.table("routes", ("route_id", "route_type"), ["agency_id"])
    types = dict(zip(table.frame["route_id"], integers(table, "route_type"), strict=True))
    first = choose_routes(archive, file.timetable.routes, Notebook())[0].id
    operator = dict(table.frame.select("route_id", "agency_id").iter_rows())[first]
    agencies = archive.table(
        "agency", ["agency_timezone"], ("agency_id", "agency_name", "agency_url")
    )
    agency = max(agencies.frame.to_dicts(), key=lambda row: row["agency_id"] == operator)
    return Source(Path(archive.source), agency["agency_name"], agency["agency_url"], types)
