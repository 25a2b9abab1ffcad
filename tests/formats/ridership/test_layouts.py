"""The layouts that agencies publish, all made up here, give the demand that is plain on paper."""

import pytest

from tests.formats.metro import TABLES, demand, notes, pairs

ALCALA, BERGEN, CENTRAL, PLATZ = "Alcalá", "Bergen Street", "Central", "Düsseldorfer Platz"
POINTS = {"A": "40.0,-3.7", "B": "40.009,-3.7", "C": "40.018,-3.7", "D": "40.027,-3.7"}
JOURNEYS = [(6, "A", "D", 11), (7, "A", "D", 120), (8, "C", "B", 30), (9, "C", "A", 70)]
GATES = [(7, "A", 120, 0), (7, "D", 0, 120), (8, "A", 30, 0), (8, "D", 0, 30), (9, "A", 9, 0)]
NAMES = dict(zip("ABCD", (ALCALA, BERGEN, CENTRAL, PLATZ), strict=True))
CODES = dict(zip("ABCD", (11, 12, 13, 14), strict=True))
OWN_IDS = dict(zip("ABCD", (14, 13, 11, 12), strict=True))


def journeys(header, row):
    """120 people from A to D in hour 7, 30 from C to B in hour 8, and others before and after."""
    lines = [
        row.format(
            **{"h": h, "next": h + 1, "utc": h - 1, "o": o, "d": d, "n": n, "i": i},
            **{"O": NAMES[o], "D": NAMES[d], "oc": CODES[o], "dc": CODES[d]},
            **{"oi": OWN_IDS[o], "di": OWN_IDS[d], "op": POINTS[o], "dp": POINTS[d]},
        )
        for i, (h, o, d, n) in enumerate(JOURNEYS, 1)
    ]
    return "\n".join([header, *lines]).lstrip("\n") + "\n"


def gates(header, *rows):
    lines = [
        r.format(h=h, s=NAMES[s], i=i, o=o, c=OWN_IDS[s]) for h, s, i, o in GATES for r in rows
    ]
    return "\n".join([header, *lines]).lstrip("\n") + "\n"


def timed(spelling):
    return journeys("time;from;to;trips", spelling + ";{o};{d};{n}")


def named(spelling):
    return journeys("hour;from;to;trips", "{h};" + spelling + ";{D};{n}")


PAIRS = {
    "a count with an unknown title": journeys(
        "Day,Hour,Orig,Dest,NUM", "2026-03-04,{h},{o},{d},{n}"
    ),
    "no header": journeys("", "2026-03-04,{h},{o},{d},{n}"),
    "no header, and names": journeys("", "{O};{D};{h:02}:00;{n}"),
    "no header, and codes": journeys("", "04.03.2026,{h:02}:00,{oc},{dc},{n}").replace(
        ",11\n", ",50\n"
    ),
    "no header, under a title": journeys("Trips by hour", "{h},{O},{D},{n}"),
    "finnish": journeys("Päivä;Tunti;Lähtöasema;Määräasema;Matkat", "4.3.2026;{h};{O};{D};{n}"),
    "hungarian, count first": journeys("Utas;Honnan;Hová;Óra", "{n};{O};{D};{h}"),
    "spanish, turned round": journeys(
        "Estación de destino;Estación de origen;Validaciones;Tramo", "{D};{O};{n};{h}:00-{next}:00"
    ),
    "french, turned round": journeys(
        "Arrivée;Départ;Tranche;Nombre d'usagers", "{D};{O};{h}H-{next}H;{n}"
    ),
    "german, turned round": journeys("Zielbahnhof;Startbahnhof;Std;Fahrten", "{D};{O};{h};{n}"),
    "japanese, turned round": journeys("降車駅,乗車駅,時間帯,人員", "{D},{O},{h}時台,{n}"),
    "russian": journeys("№;Час;Станция выхода;Станция входа;Поездки", "{i};{h};{D};{O};{n}"),
    "one end titled": journeys("Ziel,Wo,Wann,Wieviel", "{D},{O},{h}:00,{n}"),
    "joined titles": journeys("tostopid,fromstopid,starttime,n", "{d},{o},{h}:00,{n}"),
    "numbered rows and a year": journeys(
        "Rij,Jaar,Uur,Van,Naar,Aantal", "{i},2026,{h},{O},{D},{n}"
    ),
    "lines called as stations are": journeys("line,hour,x,y,riders", "B,{h},{O},{D},{n}"),
    "names in two languages": journeys("hour,k,k2,m,m2,riders", "{h},{O},{o},{D},{d},{n}"),
    "own ids beside names": journeys(
        "hour,origin id,origin name,destination id,destination name,trips",
        "{h},{oi},{O},{di},{D},{n}",
    ),
    "own ids beside names, untitled": journeys("t,k1,k2,m1,m2,x", "{h}:00,{oi},{O},{di},{D},{n}"),
    "own ids beside coordinates": journeys(
        "hour,origin,origin_lat,origin_lon,destination,dest_lat,dest_lon,trips",
        "{h},{oi},{op},{di},{dp},{n}",
    ),
    "unknown names beside coordinates": journeys(
        "hour,origin,y1,x1,destination,y2,x2,trips", "{h},Stop {o}x,{op},Stop {d}x,{dp},{n}"
    ),
    "the feed's ids beside other names": journeys(
        "hour,from id,from name,to id,to name,trips", "{h},{o},Ort {o}x,{d},Ort {d}x,{n}"
    ),
    "code: name": named("KJ{oi}: {O}"),
    "code name": named("0{oi} {O}"),
    "name - code": named("{O} - R{oi}"),
    "name (lines)": named("{O} (4,5,6)"),
    "[code] name": named("[{oi}] {O}"),
    "name and route": named("{O} - Red Line"),
    "line and name": named("Línea 1 {O}"),
    "a complex": named("{O} (N,Q)/42 St (A,C,E)"),
    "totals": timed("{h}:00")
    + "7:00;All Stations;D;120\n7:00;A;Total général;120\nИтого;A;D;131\n",
    "totals of tickets": journeys("hour,from,to,ticket,trips", "{h},{o},{d},All,{n}")
    + "7,A,D,Single,100\n7,A,D,Pass,20\n",
    "a total with no stations": journeys("line,hour,from,to,trips", "Red,{h},{o},{d},{n}")
    + "Total,,,,231\n",
    "a total in finnish": timed("{h}:00") + "6:00;B;A;9\n7:00;Yhteensä;Yhteensä;240\n",
    "(time)": timed("({h:02}:00:00)"),
    "[start, end)": timed("[{h:02}:00, {next:02}:00)"),
    "+01": timed("2026-03-04 {h:02}:00:00+01"),
    "+0530": timed("2026-03-04T{h:02}:00:00+0100"),
    "an offset of hours and minutes": timed("2026-03-04T{utc:02}:30:00.000+00:30"),
    "basic iso": timed("20260304T{utc:02}0000Z"),
    "an hour with an offset": timed("2026-03-04T{utc:02}Z"),
    "a zone's name": timed("2026-03-04T{h:02}:00+01:00[Europe/Madrid]"),
    "an offset and no date": timed("{utc:02}:00:00+00:00"),
    "an offset on a local date": timed("03/17/2026 {h:02}:00 GMT+1"),
    "a date and a range": timed("2026-03-04 {h:02}:00-{next:02}:00"),
    "an iso interval": timed("2026-03-04T{h:02}:00+01:00/2026-03-04T{next:02}:00+01:00"),
    "stamps in the column of dates": journeys(
        "date,hour,from,to,trips", "03/04/2026 {h:02}:00,{h},{o},{d},{n}"
    ),
    "midnight in utc": journeys(
        "date,time,from,to,trips", "2026/03/03 23:00:00+00,{h}:00,{o},{d},{n}"
    ),
    "a day spelt two ways": "date,hour,from,to,trips\n3/4/2026,7,A,D,120\n03/04/26,8,C,B,30\n",
    "a day, a month and a year": journeys("year,month,day,hour,o,d,n", "2026,3,4,{h},{o},{d},{n}")
    + journeys("", "2026,4,4,{h},{o},{d},{n}"),
    "weekdays of two months": journeys(
        "Month,Day of Week,Hour,From,To,Trips", "1,Monday,{h},{o},{d},{n}"
    )
    + journeys("", "2,Monday,{h},{o},{d},{n}"),
    "hours with words across": "from,to,h06,h07,h08,total\nA,D,1,120,0,121\nC,B,0,0,30,30\n",
    "subtotals across": "from,to,07-08,08-09,07-09,09-10\nA,D,120,0,120,5\nC,B,0,30,30,5\n",
    "half hours across": f"from,to,{','.join(map(str, range(1, 49)))}\n"
    f"A,D,{'1,' * 14}60,60,0,0{',1' * 30}\nC,B,{'0,' * 16}15,15{',0' * 30}\n",
    "slots with a point": f"from,to,{','.join(f'{n}.0' for n in range(1, 49))}\n"
    f"A,D,{'1,' * 14}60,60,0,0{',1' * 30}\nC,B,{'0,' * 16}15,15{',0' * 30}\n",
    "ranges with a space": "from,to,total,0700 0800,0800 0900,0900 1000\nA,D,125,120,0,5\n"
    "C,B,30,0,30,0\n",
    "a kind that is a code by chance": journeys("hour,entry,exit,k,trips", "{h},{oc},{dc},12,{n}"),
    "unix time": "t,from,to,trips\n1772604000,A,D,120\n1772607600,C,B,30\n",
    "abbreviations, turned round": journeys("dst,src,hr,cnt", "{d},{o},{h},{n}"),
    "a month that looks like a time": journeys("YEAR_MONTH,HR,O,D,N", "2026-03,{h},{o},{d},{n}"),
    "months with no title": journeys("", "2026-02,{h}:00,{o},{d},{n}")
    + journeys("", "2026-03,{h}:00,{o},{d},{n}"),
    "days in french": journeys("CAT;TRNC;DE;VERS;NB", "lundi;{h}H;{O};{D};{n}")
    + journeys("", "mardi;{h}H;{O};{D};{n}"),
    "dates in spanish": journeys("Jornada;Franja;O;D;X", "3 de marzo de 2026;{h}:00;{O};{D};{n}")
    + journeys("", "4 de marzo de 2026;{h}:00;{O};{D};{n}"),
    "a count and its parts": journeys(
        "hour,o,d,pax_a,pax_sum,pax_b", "{h},{o},{d},0,{n},{n}"
    ).replace("0,120,120", "20,120,100"),
    "an operator's code": journeys("op,hour,o,d,x", "002,{h},{o},{d},{n}"),
    "dates across": "from,to,2026-03-04,2026-03-05\nA,D,100,140\nC,B,30,30\n",
}
MATRICES = {
    "origins down": ",B,D\nA,0,120\nC,30,0\n",
    "the corner": "Exit station,A,C\nD,120,0\nB,0,30\n",
    "the corner in spanish": "Destino \\ Origen;A;C\nD;120;0\nB;0;30\n",
    "arrows": "Origin → / Destination ↓,A,C\nD,120,0\nB,0,30\n",
    "the line above": "Exit stations,Entry stations->,,WEEKDAY\n,A,C,\nD,120,0\nB,0,30\n",
    "a pivot table": "Sum of trips,Origin\nRow Labels,A,C,Grand Total\nD,120,,120\nB,,30,30\n",
    "a sentence": "Rows are exit stations and columns are entry stations\n,A,C\nD,120,0\nB,0,30\n",
    "the totals alone": ",A,C,Exits\nD,120,0,120\nB,0,30,30\nEntries,120,30,150\n",
    "a title that is no label": "Exit gate survey of March\n,B,D\nA,0,120\nC,30,0\n",
    "codes": "Exit,11,13\n14,120,0\n12,0,30\n",
    "decorated": f"To,{ALCALA} (R),{CENTRAL} (R)\n{PLATZ} (R),120,0\n{BERGEN} (R),0,30\n",
}
AT_GATES = {
    "french": gates("Heure;Gare;Descentes;Montées", "{h};{s};{o};{i}"),
    "in and out, with a total": gates("hour,station,in,out,total", "{h},{s},{i},{o},999"),
    "taps": gates("hour,station,tapouts,tapins", "{h},{s},{o},{i}"),
    "own ids": gates("hour,station id,station name,entries,exits", "{h},{c},{s},{i},{o}"),
    "a column for the direction": gates(
        "Wo,Std,Art,Wert", "{s},{h},Ausstieg,{o}", "{s},{h},Einstieg,{i}"
    ),
    "the same with no header": gates("", "{s},{h}:00,OUT,{o}", "{s},{h}:00,IN,{i}"),
    "directions and times across": "역명,승하차구분,07시이전,07-08시간대,08-09시간대\n"
    f"{ALCALA},승차,5,120,30\n"
    f"{ALCALA},하차,0,0,0\n{PLATZ},승차,0,0,0\n{PLATZ},하차,5,120,30\n",
    "both in each title": "역,07시-08시 승차인원,07시-08시 하차인원,"
    "08시-09시 승차인원,08시-09시 하차인원\n"
    "A,120,0,30,0\nD,0,120,0,30\n",
    "a header of two rows": "Station,07:00,,08:00,\n,Entries,Exits,Entries,Exits\n"
    "A,120,0,30,0\nD,0,120,0,30\n",
}


@pytest.mark.parametrize("layout", [*PAIRS, *MATRICES])
def test_journeys_are_read_in_any_layout(tmp_path, layout):
    assert pairs(demand(tmp_path, (PAIRS | MATRICES)[layout])) == {"AD": 120, "CB": 30}


@pytest.mark.parametrize("layout", AT_GATES)
def test_entries_and_exits_are_read_in_any_layout(tmp_path, layout):
    assert pairs(demand(tmp_path, AT_GATES[layout])) == {"AD": 150}


def test_a_named_column_turns_a_matrix_round(tmp_path):
    keys = "columns = { destination = 1 }"
    assert pairs(demand(tmp_path, MATRICES["origins down"], keys)) == {"DA": 120, "BC": 30}


@pytest.mark.parametrize(
    "content",
    [
        f"Hora,{ALCALA},{PLATZ},Total\n7,100,40,140\n9,5,5,10\n",
        "t_hour,stop,number_of_passenger\n7,A,100\n8,D,40\n9,D,5\n",
    ],
    ids=["stations across", "a time is never the count"],
)
def test_entries_alone_are_read(tmp_path, content):
    assert pairs(demand(tmp_path, content)) == {"AD": 100, "DA": 40}


def test_rows_that_might_be_days_are_said_to_be_added_up(tmp_path):
    scenario = demand(tmp_path, "laji,hour,from,to,trips\nx,7,A,D,5\ny,7,A,D,7\n")
    assert pairs(scenario) == {"AD": 12}
    assert 'differ only in "laji" are added up' in notes(scenario, "assumed")


def test_entries_alone_leave_where_people_enter_over_the_day(tmp_path):
    scenario = demand(tmp_path, "Asema,Tunti,Matkat\nA,7,100\nB,17,75\nD,18,25\n")
    assert pairs(scenario) == {"AB": 75, "AD": 25}
    assert "Exits are assumed" in notes(scenario, "assumed")


@pytest.mark.parametrize(
    "content",
    [
        "from,from lat,from lon,to,trips\nCentral,40.018,-3.7,A,5\n",
        "from id,from name,to,trips\nC,Central,A,5\n",
        "from,to,trips\nC: Central,A,5\n",
    ],
    ids=["coordinates", "an id", "a code in the name"],
)
def test_the_rest_of_a_row_tells_namesakes_apart(tmp_path, content):
    stops = TABLES["stops"].replace(BERGEN, CENTRAL)
    assert pairs(demand(tmp_path, content, stops=stops)) == {"CA": 5}


def readings(*devices):
    """Each device at A is read at 23:00, and then at 03:00, 07:00 and 11:00 of the next day."""
    moments = ("03/04/2026,23:00", "03/05/2026,03:00", "03/05/2026,07:00", "03/05/2026,11:00")
    rows = [
        f"{number},A,{moment},{'REGULAR' if at != 2 else 'RECOVR'},{value},0\n"
        for number, values in enumerate(devices, 101)
        for at, (moment, value) in enumerate(zip(moments, values, strict=True))
    ]
    return "SCP,STATION,DATE,TIME,DESC,ENTRIES,EXITS\n" + "".join(reversed(rows))


def test_only_the_rises_of_each_devices_register_are_people(tmp_path):
    # Half of the four hours from 07:00 are in the period: 200 and 100 people.
    content = readings(
        (5_000_000, 5_000_010, 5_000_090, 5_000_490),
        (70_000, 70_005, 70_025, 70_225),
        (2_000_000_000, 2_000_000_010, 2_000_000_020, 3),
    )
    scenario = demand(
        tmp_path, content + "1,D,03/05/2026,07:00,REGULAR,0,0\n1,D,03/05/2026,11:00,REGULAR,0,9\n"
    )
    assert pairs(scenario) == {"AD": 300}
    assert "1 interval in which a counter was reset" in notes(scenario, "skipped")


def test_a_mornings_ramp_is_not_a_register(tmp_path):
    rows = [f"{h},{s},{n},{n}\n" for s in "AD" for h, n in ((6, 11_000), (7, 12_000), (8, 12_500))]
    scenario = demand(tmp_path, "hour,station,entries,exits\n" + "".join(rows))
    assert pairs(scenario) == {"AD": 24_500, "DA": 24_500}
