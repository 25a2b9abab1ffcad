"""Where CBC cannot run, and where files and processes behave as on macOS."""

import tempfile
import time

import pytest

from metrompc.controller.solving import solve as solving
from metrompc.controller.solving.batch import Task, solve_all
from metrompc.controller.solving.cbc import executable
from metrompc.controller.solving.outcome import Effort
from metrompc.controller.solving.program import Builder
from metrompc.controller.solving.tether import Tether
from metrompc.controller.solving.workers import Workers

INTEL_MAC_PROGRAM = b"\xcf\xfa\xed\xfe\x07\x00\x00\x01" + bytes(99)


@pytest.fixture
def program():
    """The most of 5x + 4y in whole numbers with 6x + 4y <= 24 and x + 2y <= 6 is at (4, 0)."""
    builder = Builder()
    x, y = builder.columns(0, 10, [-5, -4], integer=True)
    builder.rows([(x, [6, 1]), (y, [4, 2])], upper=[24, 6])
    return builder.build()


@pytest.fixture
def use_as_cbc(tmp_path, monkeypatch):
    def use(content):
        if content is not None:
            (tmp_path / "cbc").write_bytes(content)
            (tmp_path / "cbc").chmod(0o755)
        monkeypatch.chdir(tmp_path)
        monkeypatch.setenv("METROMPC_CBC", "./cbc")

    monkeypatch.setattr(solving, "_stand_ins", {})
    return use


@pytest.mark.parametrize(
    "content",
    [INTEL_MAC_PROGRAM, None, b"#!/bin/sh\nexit 127\n"],
    ids=["another processor", "absent", "a library is missing"],
)
def test_highs_stands_in_for_a_cbc_that_cannot_run(program, use_as_cbc, caplog, content):
    use_as_cbc(content)
    for _ in range(2):
        assert solving.solve(program, "cbc", Effort(60)).values == pytest.approx([4, 0])
    (said,) = caplog.messages
    assert "CBC cannot run here" in said and "HiGHS is used" in said


def test_that_is_said_once_however_many_workers_find_it(program, use_as_cbc, caplog, capfd):
    use_as_cbc(INTEL_MAC_PROGRAM)
    tasks = dict.fromkeys(range(4), Task(program, "cbc", Effort(0)))
    with Workers(2) as workers:
        answers, _ = solve_all(tasks, time.monotonic() + 120, workers)
    assert [answer.cost for answer in answers.values()] == pytest.approx([-20] * 4)
    assert (caplog.text + capfd.readouterr().err).count("HiGHS is used") == 1


def test_cbc_needs_no_descriptor_of_ours(program, use_as_cbc, tmp_path, monkeypatch):
    closed = " ".join(f"{number}<&-" for number in range(3, 10))
    refusing = 'case "$*" in */dev/fd/*) exit 1;; esac'
    use_as_cbc(f'#!/bin/sh\n{refusing}\nexec "{executable()}" "$@" {closed}\n'.encode())
    (odd := tmp_path / "a b=é").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(odd))
    assert solving.solve(program, "cbc", Effort(60)).values == pytest.approx([4, 0])
    assert (solving.stand_ins(), list(odd.iterdir())) == ({}, [])


def test_a_worker_that_is_killed_leaves_no_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def begin_a_solve(job, left_s):
        Tether.held = Tether().__enter__()
        return Tether.held.folder

    with Workers(1) as workers:
        folder = workers.within(time.monotonic() + 120, begin_a_solve, [0])[0][0]
        assert folder.exists()
    assert not folder.exists()
