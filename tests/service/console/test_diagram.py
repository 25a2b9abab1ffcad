"""Where stations and trains go on the page."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metrompc.service.console.diagram import Diagram, find_lines, lay_out
from tests.service.console.metros import timetable_of


def diagram_of(*patterns: str, **lengths_m: float) -> Diagram:
    return lay_out(timetable_of(*patterns, lengths_m=lengths_m), range(len(patterns)))


def rows(diagram: Diagram) -> str:
    marks = [(row.position, row.name) for row in diagram.rows]
    return "".join(name for _, name in sorted(marks + [(at, "|") for at in diagram.dividers]))


@pytest.mark.parametrize(
    ("patterns", "expected"),
    [
        pytest.param(("BC", "ABCD"), "ABCD", id="a short turn"),
        pytest.param(("ABC", "BCDE"), "ABCDE", id="short turns that overlap"),
        pytest.param(("AD", "ABCD"), "ABCD", id="an express"),
        pytest.param(("ADEFG", "ABCD"), "ABCDEFG", id="an express longer than the local"),
        pytest.param(("ABCD", "ABX"), "ABCD|BX", id="a branch out"),
        pytest.param(("ABCD", "XCD"), "XC|ABCD", id="a branch in"),
        pytest.param(("ABCDE", "ABXD"), "ABCDE|BXD", id="two ways between the same stations"),
        pytest.param(("ABCA", "BCAB"), "ABCA", id="a loop, joined anywhere"),
        pytest.param(("ABCDBA",), "ABCDBA", id="out, round and back"),
    ],
)
def test_stations_are_in_running_order(patterns, expected):
    assert rows(diagram_of(*patterns)) == expected


def test_stations_are_as_far_apart_as_on_the_ground():
    diagram = diagram_of("ABCD", BC=2000)
    assert [row.position for row in diagram.rows] == [0, 0.25, 0.75, 1]


def test_stations_too_close_to_label_are_moved_apart():
    diagram = diagram_of("ABC", AB=50, BC=50_000)
    assert diagram.rows[1].position == pytest.approx(1 / 36, abs=1e-4)


def test_a_path_is_cut_at_the_edges_of_the_view():
    diagram = diagram_of("ABC")
    # It leaves A at 20 s, stands at B from 100 to 120 s, and reaches C at 200 s.
    assert diagram.strokes(diagram.timetable.times_s, 60, 140) == [
        (0, 60, 0.25, 100, 0.5),
        (1, 100, 0.5, 120, 0.5),
        (1, 120, 0.5, 140, 0.625),
    ]


def test_an_unknown_time_leaves_a_gap():
    diagram = diagram_of("ABC")
    times_s = diagram.timetable.times_s.copy()
    times_s[2] = np.nan
    assert [stroke.start_s for stroke in diagram.strokes(times_s, 0, 999)] == [0, 120, 200]


def test_a_line_is_named_for_where_its_trains_go():
    assert find_lines(timetable_of("AB", "ABCD").network)[0].title == "Red to D"
    assert find_lines(timetable_of("ABCD", "ABX").network)[0].title == "Red to D or X"
    assert find_lines(timetable_of("ABCA").network)[0].title == "Red loop via B"


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.text("ABCDEF", min_size=2, max_size=7), min_size=1, max_size=5))
def test_every_run_goes_down_the_page_between_its_own_stations_on_one_strip(patterns):
    diagram = diagram_of(*patterns)
    timetable, name_at = diagram.timetable, {row.position: row.name for row in diagram.rows}
    runs = [s for s in diagram.strokes(timetable.times_s, -1, 1e6) if s.end_s - s.start_s == 80]
    assert len(runs) == sum(len(pattern) - 1 for pattern in patterns)
    for run in runs:
        start, end = round(run.start_position, 5), round(run.end_position, 5)
        assert start < end
        assert name_at[start] == timetable.stop_id(run.call)
        assert name_at[end] == timetable.stop_id(run.call + 1)
        assert not any(start < at < end for at in diagram.dividers)
