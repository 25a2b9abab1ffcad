"""What SUMO wrote about a run: each stop, each person's journey, and what went wrong."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

STOPS, TRIPS, TOTALS, LOG = "stops.xml", "trips.xml", "totals.xml", "warnings.txt"


class Stop(NamedTuple):
    """Times here are on SUMO's clock, and counts are of its people."""

    arrival_s: float
    departure_s: float
    boarded: int
    alighted: int
    load: int


class Leg(NamedTuple):
    vehicle: str
    reached_s: float
    """When the person got to the platform."""
    departure_s: float
    off_s: float
    """When they got off, which is after the train arrived."""


@dataclass(frozen=True, eq=False)
class Outputs:
    stops: dict[str, list[Stop]]
    """By vehicle, in order."""
    journeys: dict[int, list[Leg]]
    """By person, for those who rode all the way."""
    teleports: int
    """Of trains and of people."""
    warnings: list[str]


def read_outputs(folder: Path) -> Outputs:
    stops: dict[str, list[Stop]] = {}
    for element in _each(folder / STOPS, "stopinfo"):
        row = element.attrib
        had, on, off = (int(row[f"{name}Persons"]) for name in ("initial", "loaded", "unloaded"))
        stop = Stop(float(row["started"]), float(row["ended"]), on, off, had + on - off)
        stops.setdefault(row["id"], []).append(stop)

    warnings = (folder / LOG).read_text(errors="replace").splitlines()
    named = re.findall(r"Teleporting (?:person|vehicle) '([^']+)'", "\n".join(warnings))
    teleported, journeys = set(named), {}
    for element in _each(folder / TRIPS, "personinfo"):
        rides = [ride.attrib for ride in element.iter("ride")]
        if teleported.isdisjoint([element.attrib["id"], *(ride["vehicle"] for ride in rides)]):
            # Someone who is put off before the train has left has only been waiting.
            first, *later = (_leg(ride) for ride in rides if float(ride["depart"]) >= 0)
            first = first._replace(reached_s=float(element.attrib["depart"]))
            journeys[int(element.attrib["id"])] = [first, *later]

    totals = ElementTree.parse(folder / TOTALS).getroot()
    kinds = ("teleports", "personTeleports")
    teleports = sum(int(total.attrib["total"]) for total in totals if total.tag in kinds)
    return Outputs(stops, journeys, teleports, warnings)


def _leg(ride: dict[str, str]) -> Leg:
    departure_s = float(ride["depart"])
    reached_s = departure_s - float(ride["waitingTime"])
    return Leg(ride["vehicle"], reached_s, departure_s, float(ride["arrival"]))


def _each(path: Path, tag: str) -> Iterator[ElementTree.Element]:
    for _, element in ElementTree.iterparse(path):
        if element.tag == tag:
            yield element
            element.clear()
