"""The routes that run on rails, and the user's choice among them."""

import re
from collections.abc import Sequence

from metrompc.formats.gtfs.archive import Archive
from metrompc.formats.gtfs.fields import integers, unique_by
from metrompc.formats.notebook import Notebook
from metrompc.formats.tables.spellings import fold
from metrompc.models.errors import InputError
from metrompc.models.phrases import counted, listed, quoted
from metrompc.models.railway.network import Route

_RAIL = frozenset((0, 1, 2, 5, 7, 12, *range(100, 200), *range(300, 700), *range(900, 1000), 1400))
"""Tram, metro, rail, cable tram, funicular and monorail, and the extended types for them."""


def choose_routes(archive: Archive, chosen: Sequence[str], notebook: Notebook) -> list[Route]:
    optional = ("route_short_name", "route_long_name", "route_color")
    table = unique_by(archive.table("routes", ("route_id", "route_type"), optional), "route_id")
    table.require("route_type")
    types = integers(table, "route_type")
    rail = table.where(types.is_in(list(_RAIL))).frame.to_dicts()
    if not rail:
        present = listed(sorted(set(types))) or "none"
        raise InputError(
            f"{table.source}: no route runs on rails (route_type: {present}); "
            "give a feed with a metro, tram or railway, whose route_type is 0, 1, 2 or 12"
        )
    if others := table.where(~types.is_in(list(_RAIL))).frame["route_id"].to_list():
        notebook.skipped(f"{counted(len(others), 'route')} not on rails: {listed(others)}.")

    wanted: set[str] = set()
    for name in chosen:
        found = [row["route_id"] for row in rail if row["route_id"] == name] or [
            row["route_id"]
            for row in rail
            if fold(name)
            in {fold(row[c]) for c in ("route_id", "route_short_name", "route_long_name") if row[c]}
        ]
        if not found:
            raise InputError(
                f'{table.source}: timetable.routes: no rail route is called "{name}"; choose from '
                f"{quoted((row['route_short_name'] or row['route_id'] for row in rail), 40)}"
            )
        wanted.update(found)
    if left := [row["route_id"] for row in rail if chosen and row["route_id"] not in wanted]:
        notebook.skipped(f"{counted(len(left), 'rail route')} not chosen: {listed(left)}.")
    return [
        Route(
            row["route_id"],
            row["route_short_name"] or row["route_long_name"] or row["route_id"],
            _color(row["route_color"]),
        )
        for row in rail
        if row["route_id"] not in left
    ]


def _color(text: str | None) -> str | None:
    match = re.fullmatch(r"#?([0-9a-fA-F]{6})", text or "")
    return match[1] if match else None
