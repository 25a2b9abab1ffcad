"""What each column of a ridership file holds, told from its title."""

import re
from collections.abc import Sequence

from models.reading.spellings import fold

_PLACE = ("", "station", "stop", "stn")
_LABEL = ("", "id", "code", "name", "no", "number")


def _places(words: str) -> list[str]:
    return [
        title
        for label in _LABEL
        for place in _PLACE
        for word in words.split()
        for title in (word + place + label, place + word + label, place + label + word)
    ]


def _times(words: str) -> list[str]:
    nouns = ("", "time", "hour", "datetime", "timestamp", "interval", "period", "slot", "bin")
    return [t for noun in nouns for word in words.split() for t in (word + noun, noun + word)]


_TITLES = {
    "date": "date day servicedate businessdate traveldate operatingday serviceday transitdate "
    "fecha dia datum data jour 日期".split(),
    "start": _times("start begin from")
    + "time timestamp datetime interval period timeperiod timeslot slot timeband timebin timeofday "
    "halfhour quarterhour entrytime exittime transittimestamp inicio franja zeit uhrzeit debut "
    "时间 时段 开始时间".split(),
    "end": [*_times("end until to"), "fin", "ende", "结束时间"],
    "hour": "hour hr hourofday entryhour exithour hourbeginning hora heure stunde 小时".split(),
    "origin": _places("origin from orig o entry source board boarding departure start tapin")
    + "origen origem origine von 起点 起点站 进站 进站车站".split(),
    "destination": _places("destination to dest d exit target alight alighting arrival end tapout")
    + "destino nach ziel 终点 终点站 出站 出站车站".split(),
    "passengers": "passengers ridership trips riders journeys count pax passengercount tripcount "
    "numpassengers numberofpassengers numberoftrips numtrips totalpassengers totaltrips "
    "averageridership estimatedaverageridership avgtrips demand volume flow people persons counts "
    "passenger n value total viajeros pasajeros viajes passageiros voyageurs fahrgaste anzahl "
    "客流 客流量 人数".split(),
    "station": [place + label for label in _LABEL for place in _PLACE[1:]]
    + "estacion estacao gare haltestelle 车站 站点 name".split(),
    "entries": "entries entry entrances boardings ons in tapins tapin entrycount totalentries "
    "entradas entrees einsteiger 进站量".split(),
    "exits": "exits exit alightings offs out tapouts tapout exitcount totalexits salidas sorties "
    "aussteiger 出站量".split(),
}
_RANKS = {
    part: {title: titles.index(title) for title in titles} for part, titles in _TITLES.items()
}
_TOTALS = frozenset(
    ("total", "totals", "grandtotal", "subtotal", "sum", "all", "entries", "exits")
) | frozenset(("summe", "gesamt", "合计", "总计"))


def is_total(text: str) -> bool:
    return fold(text) in _TOTALS


def columns_for(part: str, titles: Sequence[str]) -> list[int]:
    """The positions of the titles that could mean this part, likeliest first."""
    ranks = _RANKS[part]
    keys = [fold(re.sub(r"\(.*\)|\[.*\]", "", title)) for title in titles]
    return sorted((at for at, key in enumerate(keys) if key in ranks), key=lambda a: ranks[keys[a]])
