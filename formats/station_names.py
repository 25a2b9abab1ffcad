"""Finding stations by the id, code or name that a file of counts or of movements uses."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from scipy.sparse.csgraph import connected_components

from metrompc.formats.tables.spellings import fold
from metrompc.models.errors import InputError
from metrompc.models.phrases import nearest, quoted
from metrompc.models.railway.network import Network

_Kind = Literal["id", "code", "name"]
_KINDS: tuple[_Kind, ...] = ("id", "code", "name")

_BRACKETED = re.compile(r"\s*[(\[（][^()\[\]（）]*[)\]）]\s*")
_LINE = r"(?i:line|l[ií]nea|linha|ligne|linie|lijn|линия)"
_CODE = r"(?:[A-Z]{0,4}[ -]?\d{1,5}[A-Za-z]?|[A-Z]{1,5})"
_MIXED_CODE = r"[A-Z]{1,3}-?\d{1,4}[A-Za-z]?"
_DECORATIONS = tuple(
    re.compile(pattern)
    for pattern in (
        rf"^(?:{_CODE}(?:/{_CODE})*\s*[-–:：|_.]|(?:{_MIXED_CODE}|\d{{3,}}|0\d)\s|\w+\s?[:：|])\s*",
        rf"(?:\s*[-–:|_/,]\s*{_CODE}|\s{_MIXED_CODE})$",
        rf"\s*[-–:|_/,]\s*\w+ {_LINE}$|[-–:|_/,\s]+{_LINE} ?\w+$|\s*\d+(?:号线|號線|호선)$",
        rf"^(?:\w+ {_LINE}|{_LINE} ?\w+|\d+(?:号线|號線|호선))[-–:|_/,\s]*",
        r"(?<=\))\s*/.*",
        r"(?i)^(?:estaci[oó]n|esta[cç][aã]o|stazione|station|станция|ст\.|metro)\s+|[駅역]$",
    )
)
"""Codes, lines, the other stations of a complex, and the word for a station."""


@dataclass(frozen=True)
class Label:
    text: str
    kind: _Kind
    station: str


@lru_cache(maxsize=65_536)
def _loose(text: str) -> str:
    """Also without what spreadsheets do to numbers, and the word "station"."""
    if number := re.fullmatch(r"'?0*(\d+)(?:[.,]0+)?", text):
        return fold(number[1])
    return fold(re.sub(r"\s(metro )?(station|stn\.?)$|站$", "", text, flags=re.IGNORECASE)) or text


class StationFinder:
    def __init__(
        self, network: Network, labels: Iterable[Label], aliases: Mapping[str, str], key: str
    ):
        """`labels` may also name stations that the network leaves out."""
        self.network = network
        self._stations: dict[tuple[str, bool], dict[str, dict[str, None]]] = {
            (kind, exact): {} for exact in (True, False) for kind in _KINDS
        }
        self._bare: dict[str, dict[str, None]] = {}
        self._known: dict[str, bool] = {}
        self.served_texts: set[str] = set()
        own = [Label(s.id, "id", s.id) for s in network.stations]
        own += [Label(s.name, "name", s.id) for s in network.stations]
        for label in dict.fromkeys((*own, *labels)):
            for exact, text in ((True, label.text), (False, _loose(label.text))):
                self._stations[label.kind, exact].setdefault(text, {})[label.station] = None
            if label.station in network.station_index:
                self.served_texts.add(label.text)
        for station in network.stations:
            self._bare.setdefault(_loose(_BRACKETED.sub("", station.name)), {})[station.id] = None
        self._aliases: dict[str, list[int]] = {}
        for alias, target in aliases.items():
            found = self._look_up(target, _KINDS)
            if found is None:
                raise InputError(
                    f'{key}: "{alias}" stands for "{target}", which is no station; '
                    f"use its id or name (nearest: {self.nearest(target)})"
                )
            self._aliases[_loose(alias)] = found
        self.served_texts.update(aliases)
        self._spelt = {_loose(alias): alias for alias in aliases}

    def knows(self, text: str) -> bool:
        if text not in self._known:
            self._known[text] = bool(text) and self.find([text])[text] is not None
        return self._known[text]

    def is_name(self, text: str) -> bool:
        """Whether it is known, and not merely as an id or a code."""
        is_named = _loose(text) in self._stations["name", False]
        is_label = text.isdecimal() or self._look_up(text, _KINDS[:2]) is not None
        return is_named or (self.knows(text) and not is_label)

    def is_alias(self, text: str) -> bool:
        return _loose(text) in self._aliases

    def idle_aliases(self, texts: Iterable[str]) -> list[str]:
        used = set(map(_loose, texts))
        return [alias for key, alias in self._spelt.items() if key not in used]

    def has_namesakes(self, text: str) -> bool:
        """Whether the feed has several stations of this name, served or not."""
        names = self._stations["name", False]
        return any(len(names.get(_loose(t), ())) > 1 for t in (text, *self._undecorated(text)))

    def find(self, texts: Collection[str]) -> dict[str, list[int] | None]:
        """The stations that each text means: none if the network leaves it out, None if unknown.

        One station's code may be another's id, so the kind that most of the texts are comes first.
        """
        loose = [_loose(text) for text in texts]
        kinds = sorted(_KINDS, key=lambda k: -sum(t in self._stations[k, False] for t in loose))
        found = {
            text: self._aliases[key] if key in self._aliases else self._look_up(text, kinds)
            for text, key in zip(texts, loose, strict=True)
        }
        return {
            t: self._within(t) if stations is None else stations for t, stations in found.items()
        }

    def _look_up(self, text: str, kinds: Iterable[_Kind]) -> list[int] | None:
        index = self.network.station_index
        found: list[int] | None = None
        for kind in kinds:
            for exact, key in ((True, text), (False, _loose(text))):
                if stations := self._stations[kind, exact].get(key):
                    found = [index[station] for station in stations if station in index]
                    if found:
                        return found
            # A name may be both a bus stop's and a station's, but an id is one stop's.
            if found is not None and kind != "name":
                return found
        return found

    def _within(self, text: str) -> list[int] | None:
        """The station whose name stands beside a code or lines, which may tell namesakes apart."""
        if len(text) > 200 or not any(map(str.isalpha, text)):
            return None
        if stations := self._bare.get(_loose(text)):
            return [self.network.station_index[station] for station in stations]
        for name in self._undecorated(text):
            found = self._aliases.get(_loose(name)) or self._look_up(name, ["name"])
            if found is not None:
                words = set(map(fold, re.findall(r"\w+", text.replace(name, " ", 1))))
                return [station for station in found if words & self._marks[station]] or found
        return None

    def _undecorated(self, text: str) -> Iterator[str]:
        """The text with ever more of its decorations taken off."""
        texts = [text]
        for whole in texts:
            cuts = [f"{whole[: m.start()]} {whole[m.end() :]}" for m in _BRACKETED.finditer(whole)]
            cuts = cuts[::-1] + [p.sub("", whole, 1) for p in (*_DECORATIONS, self._route)]
            for cut in map(str.strip, cuts):
                if cut and cut not in texts and len(texts) < 30:
                    texts.append(cut)
                    yield cut

    @cached_property
    def _route(self) -> re.Pattern[str]:
        routes = self.network.routes
        names = "|".join(re.escape(name) for route in routes for name in (route.name, route.id))
        line = rf"(?:{names})(?: {_LINE})?"
        return re.compile(
            rf"(?:\s*[-–:|_/,]\s*|\s+(?=\D)){line}$|^{line}\s*[-–:|_/]\s*", re.IGNORECASE
        )

    @cached_property
    def _marks(self) -> list[set[str]]:
        """By station, its id and the routes that call there."""
        network = self.network
        names = {route.id: {fold(route.id), fold(route.name)} for route in network.routes}
        marks = [{fold(station.id)} for station in network.stations]
        for route, stops in {(trip.route_id, trip.stop_ids) for trip in network.trips}:
            for stop in stops:
                marks[network.station_index[network.station_of_stop[stop]]] |= names[route]
        return marks

    def is_interchange(self, stations: list[int]) -> bool:
        """Whether walks link them all."""
        ids = [self.network.stations[station].id for station in stations]
        linked = np.array([[(a, b) in self.network.walks_s for b in ids] for a in ids])
        return len(ids) == 1 or connected_components(linked, directed=False)[0] == 1

    def nearest(self, text: str) -> str:
        return quoted(nearest(text, sorted(self.served_texts), cutoff=0.4)) or "none"
