"""The same ridership, as people export it, gives the same demand or a message with the cause."""

import gzip
import io
import unicodedata
from datetime import date, datetime, time

import polars as pl
import pytest
import xlsxwriter

from metrompc.formats.scenario.loading import load_scenario
from tests.formats.metro import TABLES, pairs, refusal, with_demand

CLEAN = """start,end,origin,destination,passengers
07:00,08:00,Alcalá,Düsseldorfer Platz,1200.5
08:00,09:00,Central,Bergen Street,30
09:00,10:00,Central,Alcalá,7
"""


def workbook(**sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        formats = {time: "hh:mm", datetime: "yyyy-mm-dd hh:mm", date: "dd/mm/yy"}
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    style = book.add_format({"num_format": formats.get(type(cell), "General")})
                    sheet.write(row, column, cell, style)
    return content.getvalue()


def parquet(**columns):
    content = io.BytesIO()
    pl.DataFrame(columns).write_parquet(content)
    return content.getvalue()


def timed(*times):
    places = ("A,D,1200.5", "C,B,30", "C,A,7")
    return "time,from,to,trips\n" + "".join(
        f"{t},{p}\n" for t, p in zip(times, places, strict=True)
    )


PLACES = {"from": ["A", "C", "C"], "to": ["D", "B", "A"], "trips": [1200.5, 30, 7]}
ROWS = [("A", "D", 1200.5), ("C", "B", 30), ("C", "A", 7)]
SAME = {
    "clean": CLEAN,
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "mac roman": CLEAN.replace("\n", "\r").encode("mac_roman"),
    "one stray byte": CLEAN.encode().replace("ü".encode(), b"\xfc"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal comma": "sep=;\n" + CLEAN.replace(",", ";").replace("1200.5", "1.200,5"),
    "thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "capitals": CLEAN.upper(),
    "no accents": CLEAN.replace("á", "a").replace("ü", "u").replace("Central", "Central Station"),
    "title and empty rows": "Ridership, March\n\n" + CLEAN.replace("\n", "\n,,,,\n"),
    "total and remark": CLEAN + "Total,,,,1237.5\nSource: gates\n",
    "row of units": CLEAN.replace("passengers\n", "passengers\nhh:mm,hh:mm,,,people\n"),
    "inclusive ends": CLEAN.replace(",08:00", ",07:59")
    .replace(",09:00", ",08:59")
    .replace("10:00", "09:59"),
    "codes without zeros": "Hour,Origin Code,Destination Code,Pax\n7,11,14,1200.5\n8,013,12,30\n",
    "unknown title over times": timed("07:00", "08:00", "09:00").replace("time", "Tranche"),
    "twelve-hour clock": timed("7:00 AM", "8 am", "9:00:00 PM"),
    "ranges": timed("07:00-08:00", "8h00 – 9h00", "0900 to 1000"),
    "fractions of a day": timed("0.29166667", "0.33333333", "0.25"),
    "fractions at both ends": "start,end,from,to,trips\n0.29166667,0.33333333,A,D,1200.5\n"
    "0.33333333,0.375,C,B,30\n0.75,1,C,A,7\n",
    "points for colons": timed("7.00", "8.00", "0.00"),
    "timestamps": timed("2026-03-04T07:00:00", "2026-03-04 08:00", "2026-03-04 09:00"),
    "utc": timed("2026-03-04T06:00:00Z", "2026-03-04T07:00:00Z", "2026-03-04T08:00:00+00:00"),
    "matrix by hour": "hour,origin,A,B,D,Total\n7,A,,,1200.5,1200.5\n,C,-,0,,0\n8,C,,30,,30\n",
    "hours across": "origin,destination,07:00,08:00,Total\nA,D,1200.5,,1200.5\nC,B,0,30,30\n",
    "xlsx": workbook(
        Notes=[["Exported from the gates"]],
        Counts=[["Ridership"], [], ["Date", "Time", "From", "To", "Trips"]]
        + [[date(2026, 3, 4), time(7 + n), *row] for n, row in enumerate(ROWS)],
    ),
    "xlsx, a matrix a sheet": workbook(
        **{
            "07.00-08.00": [[None, "B", "D"], ["A", 0, 1200.5]],
            "08.00-09.00": [[None, "B", "D"], ["C", 30, None]],
        }
    ),
    "parquet": parquet(time=[datetime(2026, 3, 4, 7 + n) for n in range(3)], **PLACES),
    "parquet with times": parquet(time=[time(7 + n) for n in range(3)], **PLACES),
}


@pytest.mark.parametrize("spelling", SAME)
def test_every_spelling_gives_the_same_demand(tmp_path, spelling):
    scenario = load_scenario(with_demand(tmp_path, SAME[spelling]))
    assert pairs(scenario) == {"AD": 1200.5, "CB": 30}
    assert scenario.forecast.edges_s.tolist() == [7 * 3600, 8 * 3600, 9 * 3600]
    assert scenario.forecast.passengers.sum(axis=(1, 2)).tolist() == [1200.5, 30]


@pytest.mark.parametrize(("name", "encoding"), [("Арбатская", "cp1251"), ("西直门", "gbk")])
def test_a_code_page_is_told_from_the_stations_names(tmp_path, name, encoding):
    content = f"origin,destination,passengers\n{name},D,5\n".encode(encoding)
    path = with_demand(tmp_path, content, stops=TABLES["stops"].replace("Alcalá", name))
    assert pairs(load_scenario(path)) == {"AD": 5}


def test_a_file_that_is_not_in_its_stated_encoding_is_refused_with_the_line(tmp_path):
    path = with_demand(tmp_path, SAME["cp1252"], 'encoding = "utf-8"')
    assert "riders, line 2: the text is not utf-8" in refusal(path)


def test_a_matrix_may_have_destinations_down_its_side(tmp_path):
    assert pairs(load_scenario(with_demand(tmp_path, "To \\ From,A,B\nD,1,2\n"))) == {
        "AD": 1,
        "BD": 2,
    }


def test_columns_can_be_named(tmp_path):
    keys = 'columns = { hour = "H", origin = "X", destination = "Y", passengers = "Z" }'
    assert pairs(load_scenario(with_demand(tmp_path, "Y,X,H,Z\nA,D,7,5\nA,D,9,1\n", keys))) == {
        "DA": 5
    }


@pytest.mark.parametrize(("mark", "people"), [(".", 1.234), (",", 1234)])
def test_an_ambiguous_number_needs_the_decimal_mark(tmp_path, mark, people):
    content = "origin;destination;passengers\nA;D;1.234\n"
    assert 'row 2: passengers: "1.234" may be thousands' in refusal(with_demand(tmp_path, content))
    path = with_demand(tmp_path, content, f'decimal = "{mark}"')
    assert pairs(load_scenario(path)) == {"AD": people}


FAULTS = {
    "negative": (CLEAN.replace(",30", ",-30"), "row 3: passengers is negative (-30); write"),
    "below a title": ("Title\n\n" + CLEAN.replace(",30", ",-30"), "row 5: passengers is negative"),
    "in a workbook": (
        workbook(Counts=[[], [], ["From", "To", "Trips"], ["A", "B", -1]]),
        'sheet "Counts", row 4: passengers is negative',
    ),
    "not a number": (CLEAN.replace(",30", ",NaN"), 'row 3: passengers: "NaN" is not a number'),
    "mixed marks": (CLEAN.replace(",30", ',"30,5"'), 'row 3: passengers: "30,5" is not a number'),
    "no count": (CLEAN.replace(",30", ","), "row 3: passengers holds no number"),
    "unquoted comma": (CLEAN.replace("1200.5", "1,200"), "row 2: there are more cells"),
    "no time": (CLEAN.replace("08:00,09", "soon,09"), 'row 3: start: "soon" is not a time'),
    "backwards": (CLEAN.replace("08:00,09", "08:00,07"), "row 3: the interval does not end after"),
    "no column": ("from,to,remark\nA,D,busy\n", "row 1: no column for passengers among"),
    "hours and no count": ("H,from,to\n7,A,D\n8,A,D\n", "row 1: no column for passengers among"),
    "named times": ("period,from,to,trips\nAM peak,A,B,1\n", '"AM peak" is not a time'),
    "empty": ("", "there are no counts"),
    "another time of day": (timed("17:00", "18:00", "19:00"), "run from 17:00:00 to 20:00:00"),
    "two sheets": (
        workbook(Old=[["From", "To", "Trips"], ROWS[0]], New=[["From", "To", "Trips"], ROWS[1]]),
        'several sheets hold counts ("Old", "New")',
    ),
    "cut workbook": (SAME["xlsx"][:900], "not a readable workbook"),
    "cut parquet": (SAME["parquet"][:200], "Parquet file is damaged"),
    "picture": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "save the file as UTF-8"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_with_its_file_and_row(tmp_path, fault):
    content, words = FAULTS[fault]
    message = refusal(with_demand(tmp_path, content))
    assert message.startswith(str(tmp_path / "riders"))
    assert words in message
