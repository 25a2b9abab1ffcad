"""Agencies' own exports, with their titles and habits, and made-up counts.

In each, 300 people a day enter at A for D between 07:00 and 09:00.
"""

import csv
import io

import pytest

from metrompc.formats.scenario.loading import load_scenario
from tests.formats.metro import TABLES, pairs, with_demand

A, D = "Alcalá", "Düsseldorfer Platz"


def table(header, *rows):
    return [header.split("|")] * bool(header) + [row.split("|") for row in rows]


def mta(ids, names, days=("3|Monday|{h}|03/02/2026",)):
    ends = (
        f"{end} Station Complex ID|{end} Station Complex Name|{end} Latitude|{end} Longitude"
        for end in ("Origin", "Destination")
    )
    places = f"{ids[0]}|{names[0]}|40.0|-3.7|{ids[1]}|{names[1]}|40.027|-3.7"
    return table(
        f"Year|Month|Day of Week|Hour of Day|Timestamp|{'|'.join(ends)}|"
        "Estimated Average Ridership",
        *(f"2026|{d.format(h=h)} 0{h}:00:00 AM|{places}|150.0000" for d in days for h in (7, 8)),
    )


def bart(*above, corner, total, foot):
    return table(
        "",
        *above,
        f"{corner}|A|B|C|D|{total}",
        *(f"{exit_}|0|0|0|0|0" for exit_ in "ABC"),
        "D|300|0|0|0|300",
        f"{foot}|300|0|0|0|300",
    )


QUARTERS = {slot: 37.5 if 29 <= slot <= 36 else 5 for slot in range(21, 117)}
EXPORTS = {
    "MTA, complex ids that are other stations' codes": mta((13, 12), (A, D)),
    "MTA, lines in the names": mta((2, 5), (f"{A} (R)", f"{D} (N,R)")),
    "MTA, several months": mta(
        (2, 5), (A, D), ("1|Monday|{h}|01/05/2026", "2|Monday|{h}|02/02/2026")
    ),
    "MTA, hourly entries": table(
        "transit_timestamp|station_complex_id|station_complex|payment_method|ridership|transfers",
        *(f"03/04/2026 07:00:00 AM|1|{A}|{way}|150|2" for way in ("omny", "metrocard")),
        f"03/04/2026 06:00:00 AM|4|{D}|omny|80|2",
    ),
    "MTA, turnstiles": table(
        "C/A|UNIT|SCP|STATION|LINENAME|DIVISION|DATE|TIME|DESC|ENTRIES|EXITS   ",
        *(
            f"X0|R0|00-00-00|{name}|R|IRT|03/04/2026|{4 * n:02}:00:00|REGULAR|"
            f"{1_500_000 + n * entering:010}|{900_000 + n * (600 - entering):010}"
            for name, entering in (("ALCALA", 600), ("DUSSELDORFER PLATZ", 0))
            for n in range(5)
        ),
    ),
    "Kuala Lumpur": table(
        "origin|destination|date|ridership",
        f"A0: All Stations|D: {D}|2026-03-04|300",
        f"A: {A}|A0: All Stations|2026-03-04|300",
        f"A: {A}|D: {D}|2026-03-04|300",
    ),
    "Bengaluru, entries": table(
        "Date|Hour|Station|Ridership", f"2026-03-04|7|{A}|300", f"2026-03-04|18|{D}|300"
    ),
    "London, entries": table(
        "NLC|ASC|Station|Fare Zone|Total|Early|AM Peak|0645-0700|0700-0715|0715-0730",
        f"500|X0u|{A}|1|310|10|300|10|100|200",
        f"501|X1u|{D}|1|10|10|0|10|0|0",
    ),
    "Seoul": table(
        "연번|수송일자|호선|역번호|역명|승하차구분|06시이전|06-07시간대|07-08시간대|08-09시간대",
        *(
            f"{n}|2026-03-04|1호선|{150 + n}|{name}|{way}|5|50|{people}|{people}"
            for n, name in enumerate((A, D))
            for way, people in (("승차", 150 - 150 * n), ("하차", 150 * n))
        ),
    ),
    "Sydney": table(
        "Station|Hour|Entry_Exit|Trip",
        *(f"{A}  Station|7|{cells}" for cells in ("Entry|300", "Exit|0")),
        *(f"{D}  Station|7|{cells}" for cells in ("Entry|0", "Exit|300")),
    ),
    "BART, the older matrix": bart(
        "Exit stations|Entry stations->||WEEKDAY||Mar 26", corner="", total="Exits", foot="Entries"
    ),
    "BART, the newer matrix": bart(
        corner="Exit Station Two-Letter Code", total="Grand Total", foot="Grand Total"
    ),
    "BART, hourly": table("", *(f"2026-03-04|{hour}|A|D|150" for hour in (6, 7, 8))),
    "London, slots across": table(
        "mnlc_o|mnlc_d|" + "|".join(map(str, QUARTERS)),
        "501|504|" + "|".join(map(str, QUARTERS.values())),
    ),
    "London, slots down": table(
        "mnlc_o|mnlc_d|qhr|vol", *(f"501|504|{slot}|{n}" for slot, n in QUARTERS.items())
    ),
}


@pytest.mark.parametrize(("separator", "encoding"), [(",", "utf-8"), (";", "utf-16")])
@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_gives_its_300_people(tmp_path, export, separator, encoding):
    rows, stops = EXPORTS[export], TABLES["stops"]
    if separator == ";":
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    if "slots" in export:
        stops = stops.replace(",011,", ",501,").replace(",014,", ",504,")
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(rows)
    path = with_demand(tmp_path, text.getvalue().encode(encoding), stops=stops)
    assert pairs(load_scenario(path)) == {"AD": 300}
