"""What the words of a title say. They only hint: the values under it have the last word."""

import re
from functools import lru_cache
from typing import Literal

from metrompc.formats.tables.spellings import fold

Side = Literal["in", "out"]
"""The start of a journey or an interval, or its end."""

_JOINED = "(?:station|stop|stn|id|code|name|no|number|time|hour|date|count|total|tap)*"
"""What may be written on to a word with no space, as in "fromstopid"."""


def _vocabulary(words: str) -> re.Pattern[str]:
    """Matches whole words, stems that end in *, and anywhere in scripts that have no spaces."""

    def pattern(word: str) -> str:
        if ord(word[0]) > 0x2E80:
            return fold(word)
        return rf"\b{_JOINED}{fold(word)}" + (r"\w*" if word[-1] == "*" else rf"{_JOINED}\b")

    return re.compile("|".join(map(pattern, words.split())))


_SIDES = (
    (
        _vocabulary("""
        org orig src ent origin origins origen origem origine entry entries enter* entrance*
        entrada* entrata entrate entree* inflow board* ons embarque* ingres* einst* zust* quell*
        instap* herkomst vertrek* montee* subid* abordaje* partenz* partida wejsc* nastup*
        påstig* giriş* biniş* masuk asal откуда вход* отправ* посад* 起点 起點 进站 進站 入站 出发
        出發 乗車 入場 発駅 出発 上车 승차 출발"""),
        _vocabulary("""
        dst dest ext destin* exit* alight* outflow offs salida* saida* sortie* uscit* desembarque*
        egres* ausst* ziel* uitstap* bestemming aankomst descente* bajad* descenso*
        llegada* chegada wyjsc* vystup* avstig* çıkış* iniş* varış* keluar tujuan выход*
        куда назнач* прибыт* высад* 终点 終點 出站 到达 到達 目的 降車 出場 着駅 到着 下车 하차
        도착"""),
    ),
    (
        _vocabulary("o from in tapins on source start* begin* depart* von van desde inicio debut"),
        _vocabulary("d to out tapouts off target end ending until arriv* nach naar hasta vers fin"),
    ),
    (re.compile("^(de|da|od|z|fra|fran|ein)$"), re.compile("^(a|para|do|til|till|aus|uit)$")),
)
"""Entering and leaving, surest first."""

_SENSES = {
    "station": _vocabulary("""
        station* stop stn estacion estacao stazione gare haltestelle bahnhof stacja stanice
        istasyon* станц* 站 駅 역"""),
    "label": _vocabulary("id code name no nr number key nlc codigo kod код 번호 编号 コード"),
    "count": _vocabulary("""
        passenger* ridership rider* trip* journey* pax count counts volume flow demand
        people persons entries exits entrances boardings alightings ons offs tapins tapouts
        taps inflow outflow entrycount exitcount viaje* pasajeros passageiros voyageurs
        fahrgaste anzahl entradas salidas saidas entrees sorties einsteiger aussteiger 量
        人数 人次 人員 인원 승객"""),
    "calendar": _vocabulary("year* month* ano año mes mois annee jahr monat год месяц 年 月 년 월"),
    "time": _vocabulary("time hour hr date timestamp period hora heure zeit 时间 時間 시간"),
    "gate": _vocabulary("in out on off entry exit enter* board* alight* entrada salida 进站 出站"),
    "way": _vocabulary("direction"),
    "kind": _vocabulary("north* south* east* west* inbound outbound up down adult* child* full"),
    "other": _vocabulary("""
        line* linea linha ligne linie route* zone* borough district towards fare* ticket*
        payment card class categor* mode tarif* point lat* lon long longitud* lng distance
        km duration minute* price revenue percent* share rank index week transfer* 호선
        terminus headsign direction export* updated created 线路 路線"""),
}

_TITLES = {
    "date": """date day servicedate businessdate traveldate operatingday serviceday transitdate
        fecha dia datum data jour 日期 dayofweek weekday daytype dow tag wochentag 요일 曜日
        일 日""",
    "start": """time timestamp datetime interval period timeperiod timeinterval timeslot slot
        timeband timebin timeofday halfhour quarterhour entrytime exittime transittimestamp franja
        zeit uhrzeit 时间 时段 开始时间""",
    "end": "结束时间 ende",
    "hour": "hour hr hourofday entryhour exithour hourbeginning hora heure stunde 小时",
    "passengers": """passengers ridership trips riders journeys count pax passengercount tripcount
        numpassengers numberofpassengers numberoftrips numtrips totalpassengers totaltrips
        averageridership estimatedaverageridership avgtrips demand volume flow people persons
        counts passenger n value total viajeros pasajeros viajes passageiros voyageurs fahrgaste
        anzahl 客流 客流量 人数""",
}
"""Whole titles that settle a part among columns whose values look alike, likeliest first."""

_WHEN = "(time|hour|datetime|timestamp|interval|period|slot|bin)?"
_BOUNDS = {"start": "start|begin|from|inicio|debut", "end": "end|ending|until|to|fin"}
_TOTAL = _vocabulary("""
        total* subtotal* grandtotal totaal totaux gesamt* insgesamt summe razem celkem
        toplam итого всего 合计 合計 总计 總計 小计 小計 합계 총계 소계""")
_DAY_NAME = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(days?)?|(week|work|holi)days?|weekends?.*"
    r"|(mon|diens|donners|frei|sams|sonn|werk)tag|mittwoch|\w+(?<!mid)dag|\w+ feira|dimanche"
    r"|(lun|mar|mercre|jeu|vendre|same|lune|marte|mercole|giove|vener)di|domenica|saba[dt]o"
    r"|lunes|martes|miercoles|jueves|viernes|domingo|laborable|festivo"
    r"|.曜日?|(星期|周|週).|[平休]日|\d\d? \D{3,15} 20\d\d"
)
"""A day of the week, a kind of day, or a date with its month in any language."""
_EVERYTHING = re.compile(r"(\w*\d\w* )?(all( \w+)?|sum|entries|exits|system ?wide|todas?|todos)")


@lru_cache(maxsize=4096)
def _words(title: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)|\b[dD]['’]", " ", title[:200])
    return " ".join(filter(None, map(fold, re.split(r"[\s_\-–/\\|.,:;()\[\]>→↓]+", spaced))))


def sides(text: str, sure: bool = False) -> list[Side]:
    """The sides that a text speaks of, in its order."""
    for entering, leaving in _SIDES[: 1 if sure else None]:
        found: dict[Side, re.Match[str] | None] = {
            "in": entering.search(_words(text)),
            "out": leaving.search(_words(text)),
        }
        if places := {side: match.start() for side, match in found.items() if match}:
            return sorted(places, key=places.__getitem__)
    return []


def side(text: str, sure: bool = False) -> Side | None:
    found = sides(text, sure)
    return found[0] if len(found) == 1 else None


def says(title: str, sense: str) -> bool:
    return _SENSES[sense].search(_words(title)) is not None


def rank(title: str, part: str) -> int | None:
    """How likely a title is to mean this part, from 0 for the likeliest; None if it does not."""
    key, titles = fold(re.sub(r"\(.*\)|\[.*\]", "", title[:200])), _folded(part)
    if part in _BOUNDS and re.fullmatch(f"{_WHEN}({_BOUNDS[part]}){_WHEN}", key):
        return 0
    return 1 + titles.index(key) if key in titles else None


@lru_cache
def _folded(part: str) -> list[str]:
    return [fold(title) for title in _TITLES[part].split()]


def is_known(title: str) -> bool:
    titled = any(rank(title, part) is not None for part in _TITLES)
    return titled or bool(sides(title)) or says(title, "station")


def names_a_day(text: str) -> bool:
    return _DAY_NAME.fullmatch(_words(text)) is not None


def is_total(text: str) -> bool:
    plain = re.sub(r"^([a-z]+) (?=\d)", r"\1", _words(text))
    return bool(_TOTAL.search(plain) or _EVERYTHING.fullmatch(plain))
