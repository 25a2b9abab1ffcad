"""A scenario's tracks and trains, as SUMO's input files.

Each platform is an edge, and so is each section from one platform to the next. So routes that share
platforms share the track, and a branch is a platform with two sections leaving it.
"""

import subprocess
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path

import sumo

from metrompc.models.errors import InputError
from metrompc.models.railway.timetable import Timetable
from metrompc.models.settings import Train, Trains

STEP_S = 0.5
PLATFORM_M = 130.0
STOP_M = PLATFORM_M - 1
"""Where a train's front stands, and people wait."""
DOORS_M = STOP_M - 5
"""A train that stands short of this, behind another, has not reached the platform."""
CONCOURSE = "concourse"
"""An edge without trains, which people cross when they change, so no platform counts them."""
_TRAIN_M = 120.0
_SHORTEST_SECTION_M = 10.0
_TOP_SPEED_M_S = 100.0
"""Never reached: each run has its own limit."""
_AIR_KG_M3, _GRAVITY_M_S2 = 1.2041, 9.80665
"""As in SUMO's energy model."""


def edge_of(platform: int) -> str:
    return f"p{platform}"


def write_xml(path: Path, root: str, lines: Iterable[str]) -> Path:
    """No text of the user's goes into SUMO's files, so nothing needs escaping."""
    with path.open("w", encoding="ascii") as file:
        file.write(f"<{root}>\n")
        file.writelines(f"{line}\n" for line in lines)
        file.write(f"</{root}>\n")
    return path


class Tracks:
    def __init__(self, published: Timetable) -> None:
        self._platforms = len(published.platforms)
        self._patterns: dict[tuple[int, ...], int] = {}
        self._length_m: dict[tuple[int, int], float] = {}
        for trip in range(len(published.network.trips)):
            calls = published.calls_of(trip)
            pattern = tuple(published.platform[calls].tolist())
            if pattern not in self._patterns:
                self._patterns[pattern] = len(self._patterns)
                for ends, call in zip(pairwise(pattern), calls, strict=False):
                    length_m = max(published.distance_m[call] - PLATFORM_M, _SHORTEST_SECTION_M)
                    self._length_m.setdefault(ends, float(length_m))

    def route_of(self, pattern: Sequence[int], start: int) -> str:
        """For a train that sets out from the `start`th of a published trip's platforms."""
        return f"r{self._patterns[tuple(pattern)]}.{start}"

    def distance_m(self, platforms: Sequence[int]) -> float:
        return sum(self._length_m[ends] + PLATFORM_M for ends in pairwise(platforms))

    def write_network(self, folder: Path) -> Path:
        nodes = ['<node id="c0" x="0" y="-500"/>', '<node id="c1" x="100" y="-500"/>']
        edges = [f'<edge id="{CONCOURSE}" from="c0" to="c1" allow="pedestrian"/>']
        track = f'speed="{_TOP_SPEED_M_S}" allow="rail"'
        for at in range(self._platforms):
            x, y = _place(at)
            nodes.append(f'<node id="in{at}" x="{x}" y="{y}" type="priority"/>')
            nodes.append(f'<node id="out{at}" x="{x + PLATFORM_M}" y="{y}" type="priority"/>')
            ends = f'from="in{at}" to="out{at}" length="{PLATFORM_M}"'
            edges.append(f'<edge id="{edge_of(at)}" {ends} {track}/>')
        joints = []
        for (a, b), length_m in self._length_m.items():
            ends = f'from="out{a}" to="in{b}" length="{length_m:.2f}"'
            edges.append(f'<edge id="s{a}.{b}" {ends} {track}/>')
            joints += [_joint(edge_of(a), f"s{a}.{b}"), _joint(f"s{a}.{b}", edge_of(b))]
        # People take a train to the end of its route even if it will not stop there.
        for at in sorted({pattern[-1] for pattern in self._patterns}):
            x, y = _place(at)
            nodes.append(f'<node id="end{at}" x="{x + 2 * PLATFORM_M}" y="{y + 50}"/>')
            edges.append(f'<edge id="siding{at}" from="out{at}" to="end{at}" {track}/>')
            joints.append(_joint(edge_of(at), f"siding{at}"))
        network = folder / "metro.net.xml"
        command: list[str | Path] = [
            Path(sumo.SUMO_HOME) / "bin" / "netconvert",
            *("--node-files", write_xml(folder / "metro.nod.xml", "nodes", nodes)),
            *("--edge-files", write_xml(folder / "metro.edg.xml", "edges", edges)),
            *("--connection-files", write_xml(folder / "metro.con.xml", "connections", joints)),
            *("--no-internal-links", "--xml-validation", "never", "--output-file", network),
        ]
        built = subprocess.run(command, capture_output=True, text=True, check=False)
        if built.returncode:
            raise InputError(f"SUMO's netconvert could not build the tracks: {built.stderr[-500:]}")
        return network

    def write_trains(self, folder: Path, trains: Trains, scale: float) -> Path:
        """A train may set out from any stop, so each stop of each pattern begins a route."""
        mass_kg, least_s = trains.passenger_mass_kg / scale, least_stop_s(trains, scale)
        lines = [f'<vType id="person" vClass="pedestrian" mass="{mass_kg}"/>']
        for train in kinds_of(trains):
            lines += _type(type_of(trains, train), train, scale)
        for pattern in self._patterns:
            for start in range(len(pattern)):
                rest = pattern[start:]
                onward = (f" s{a}.{b} {edge_of(b)}" for a, b in pairwise(rest))
                edges = edge_of(rest[0]) + "".join(onward) + f" siding{rest[-1]}"
                lines.append(f'<route id="{self.route_of(pattern, start)}" edges="{edges}">')
                stop = f'startPos="{DOORS_M}" endPos="{STOP_M}" duration="{least_s}"'
                lines += [f'<stop lane="{edge_of(at)}_0" {stop}/>' for at in rest]
                lines.append("</route>")
        return write_xml(folder / "trains.add.xml", "additional", lines)


def _place(platform: int) -> tuple[int, int]:
    """Lengths are stated, so the drawing is only a diagram, in curved rows of twenty."""
    row, column = divmod(platform, 20)
    return 1000 * column, 500 * row + 10 * column**2


def _joint(edge: str, onward: str) -> str:
    """Where tracks merge, a driver can see from afar whether the other is clear."""
    return f'<connection from="{edge}" to="{onward}" fromLane="0" toLane="0" visibility="1000"/>'


def kinds_of(trains: Trains) -> list[Train]:
    return [trains, *trains.routes.values()]


def type_of(trains: Trains, train: Train) -> str:
    return f"train{next(n for n, kind in enumerate(kinds_of(trains)) if kind is train)}"


def least_stop_s(trains: Trains, scale: float) -> float:
    """SUMO keeps the doors open from one person to the next. Told to leave sooner than that, a
    train would take off with people who wanted to get out."""
    return max(_per_person_s(train, scale) for train in kinds_of(trains)) + 2 * STEP_S


def _per_person_s(train: Train, scale: float) -> float:
    """SUMO has one time for getting on and for getting off."""
    return round((train.dwell_per_alighting_s + train.dwell_per_boarding_s) / 2 / scale, 3)


def _type(name: str, train: Train, scale: float) -> list[str]:
    """SUMO's rail model takes its acceleration from a table of forces. Its energy model has no
    resistance that is linear in the speed."""
    force_kn = train.mass_kg * train.acceleration_m_s2 / 1000
    energy = {
        "has.battery.device": "true",
        "device.battery.capacity": 1e9,
        "device.battery.chargeLevel": 5e8,
        "maximumPower": 1e9,
        "rollDragCoefficient": train.resistance[0] / _GRAVITY_M_S2,
        "airDragCoefficient": 1,
        "frontSurfaceArea": 2 * train.resistance[2] / _AIR_KG_M3,
        "radialDragCoefficient": 0,
        "rotatingMass": 0,
        "constantPowerIntake": 0,
        "propulsionEfficiency": 1,
        "recuperationEfficiency": train.recovery,
    }
    return [
        f'<vType id="{name}" vClass="rail" length="{_TRAIN_M}" maxSpeed="{_TOP_SPEED_M_S}" '
        f'speedDev="0" carFollowModel="Rail" trainType="custom" mass="{train.mass_kg}" '
        f'massFactor="1" speedTable="0 {_TOP_SPEED_M_S}" tractionTable="{force_kn} {force_kn}" '
        f'resistanceTable="0 0" decel="{train.braking_m_s2}" emissionClass="Energy/unknown" '
        f'personCapacity="{int(train.capacity * scale + 1e-6)}" '
        f'boardingDuration="{_per_person_s(train, scale)}">',
        *(f'<param key="{key}" value="{value}"/>' for key, value in energy.items()),
        "</vType>",
    ]
