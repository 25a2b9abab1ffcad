"""Finding stations by the id, code or name that a demand file uses."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

from formats.tables.spellings import fold
from models.errors import InputError
from models.phrases import nearest, quoted
from models.railway.network import Network

_Kind = Literal["id", "code", "name"]
_KINDS: tuple[_Kind, ...] = ("id", "code", "name")


@dataclass(frozen=True)
class Label:
    text: str
    kind: _Kind
    station: str


def _loose(text: str) -> str:
    """Also without what spreadsheets do to numbers, and the word "station"."""
    if number := re.fullmatch(r"'?0*(\d+)(?:[.,]0+)?", text):
        return number[1]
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
        self.served_texts: set[str] = set()
        own = [Label(s.id, "id", s.id) for s in network.stations]
        own += [Label(s.name, "name", s.id) for s in network.stations]
        for label in dict.fromkeys((*own, *labels)):
            for exact, text in ((True, label.text), (False, _loose(label.text))):
                self._stations[label.kind, exact].setdefault(text, {})[label.station] = None
            if label.station in network.station_index:
                self.served_texts.add(label.text)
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

    def knows(self, text: str) -> bool:
        return bool(text) and self.find([text])[text] is not None

    def find(self, texts: Collection[str]) -> dict[str, list[int] | None]:
        """The stations that each text means: none if the network leaves it out, None if unknown.

        One station's code may be another's id, so the kind that most of the texts are comes first.
        """
        loose = [_loose(text) for text in texts]
        kinds = sorted(_KINDS, key=lambda k: -sum(t in self._stations[k, False] for t in loose))
        return {
            text: self._aliases[key] if key in self._aliases else self._look_up(text, kinds)
            for text, key in zip(texts, loose, strict=True)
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

    def nearest(self, text: str) -> str:
        return quoted(nearest(text, sorted(self.served_texts), cutoff=0.4)) or "none"
