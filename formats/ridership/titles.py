"""What each column of a ridership file holds, told from its title."""

import re
from collections.abc import Sequence

from formats.tables.spellings import fold

_PLACE = ("", "station", "stop", "stn")
_LABEL = ("", "id", "code", "name", "no", "number")


def _places(words: str) -> str:
    return " ".join(
        f"{word}{place}{label} {place}{word}{label} {place}{label}{word}"
        for label in _LABEL
        for place in _PLACE
        for word in words.split()
    )


def _times(words: str) -> str:
    nouns = ("", "time", "hour", "datetime", "timestamp", "interval", "period", "slot", "bin")
    return " ".join(f"{word}{noun} {noun}{word}" for noun in nouns for word in words.split())


_TITLES = {
    "date": """date day servicedate businessdate traveldate operatingday serviceday transitdate
        fecha dia datum data jour 日期 dayofweek weekday daytype""",
    "start": f"""{_times("start begin from")} time timestamp datetime interval period timeperiod
        timeinterval timeslot slot timeband timebin timeofday halfhour quarterhour entrytime
        exittime transittimestamp inicio franja zeit uhrzeit debut 时间 时段 开始时间""",
    "end": f"{_times('end until to')} hourending fin ende 结束时间",
    "hour": "hour hr hourofday entryhour exithour hourbeginning hora heure stunde 小时",
    "origin": f"""{_places("origin from orig o entry source board boarding departure start tapin")}
        origen origem origine von 起点 起点站 进站 进站车站""",
    "destination": f"""{_places("destination to dest d exit target alight alighting arrival end")}
        {_places("tapout")} destino nach ziel 终点 终点站 出站 出站车站""",
    "passengers": """passengers ridership trips riders journeys count pax passengercount tripcount
        numpassengers numberofpassengers numberoftrips numtrips totalpassengers totaltrips
        averageridership estimatedaverageridership avgtrips demand volume flow people persons
        counts passenger n value total viajeros pasajeros viajes passageiros voyageurs fahrgaste
        anzahl 客流 客流量 人数""",
    "station": f"{_places('station stop')} estacion estacao gare haltestelle 车站 站点 name",
    "entries": """entries entry entrances boardings ons in tapins tapin entrycount totalentries
        entradas entrees einsteiger 进站量""",
    "exits": """exits exit alightings offs out tapouts tapout exitcount totalexits salidas sorties
        aussteiger 出站量""",
}
"""By part, as `fold` spells them, likeliest first."""

_RANKS = {
    part: {title: rank for rank, title in enumerate(dict.fromkeys(titles.split()))}
    for part, titles in _TITLES.items()
}
_TELLING = {
    "origin": "^origin(?!al)",
    "destination": "^destination",
    "passengers": "passengers$|ridership$",
}
"""What marks a title that is not in the list."""

_TOTALS = re.compile("(grand|sub|row|column)?totals?|sum|all|entries|exits|summe|gesamt|合计|总计")


def is_total(text: str) -> bool:
    return _TOTALS.fullmatch(fold(text)) is not None


def names_destination_first(corner: str) -> bool:
    """Whether a matrix's corner, such as "To \\ From", says that its rows are destinations."""
    return bool(columns_for("destination", re.split(r"[\\/|]", corner)[:1]))


def columns_for(part: str, titles: Sequence[str]) -> list[int]:
    """The positions of the titles that could mean this part, likeliest first."""
    ranks = _RANKS[part]
    keys = [fold(re.sub(r"\(.*\)|\[.*\]", "", title[:200])) for title in titles]
    exact = sorted(
        (at for at, key in enumerate(keys) if key in ranks), key=lambda a: ranks[keys[a]]
    )
    if exact or part not in _TELLING:
        return exact
    return [at for at, key in enumerate(keys) if re.search(_TELLING[part], key)]
