"""`metrompc demo`, as a user runs it."""

import json
import os
import re
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from playwright.sync_api import expect

from tests.cli.demo.quick_demo import QUICK_DEMO


@contextmanager
def demo(folder: Path, *arguments: str, **variables: str) -> Iterator[subprocess.Popen[str]]:
    """In a process group of its own, as in a terminal, with temporary files in `folder/tmp`."""
    (folder / "tmp").mkdir()
    with subprocess.Popen(
        [sys.executable, *QUICK_DEMO, *arguments],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder / "tmp"), "COLUMNS": "100"} | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A job that a script starts in the background would otherwise ignore Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def started(process: subprocess.Popen[str]) -> tuple[str, list[psutil.Process]]:
    """The console's address, and the service's and the plant's processes and their watchers."""
    address = re.search(r"http://\S+", process.stdout.readline())[0]
    children = psutil.Process(process.pid).children()
    assert len(children) == 4
    return address, children


def assert_nothing_is_left(folder: Path, children: list[psutil.Process]) -> None:
    assert not any(child.is_running() for child in children)
    assert list((folder / "tmp").iterdir()) == []


def figures(output: str, label: str) -> list[list[float]]:
    """From each table's row of that label, the values of its two runs."""
    rows = re.findall(re.escape(label) + r"\W+([\d,.]+)\W+([\d,.]+)", output)
    return [[float(cell.replace(",", "")) for cell in row] for row in rows]


def test_the_demo_retimes_and_then_regulates_a_blockage_whatever_the_environment(tmp_path):
    in_service = {"METROMPC_STORE": f"sqlite:///{tmp_path}/real.sqlite", "METROMPC_READ_KEY": "k"}
    with demo(tmp_path, **in_service) as process:
        _, children = started(process)
        output, errors = process.communicate(timeout=300)
        assert (process.returncode, errors) == (0, "")
        assert_nothing_is_left(tmp_path, children)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "tmp"]
    out = tmp_path / "out" / "demo"
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["violations"], summary["stranded"], summary["unanswered_steps"]) == (0, 0, 0)
    assert (summary["disturbance"], summary["seed"]) == ("blockage", 1)
    assert re.search(r"published\W+retimed\W+change.*waiting it out\W+headway", output, re.DOTALL)
    (published, retimed), (waiting, live) = figures(output, "Mean journey (s)")
    assert retimed < published < waiting
    assert live == round(summary["mean_journey_s"], 1)
    for label in ("Left behind", "Departures on time", "Energy (kWh)"):
        assert len(figures(output, label)) == 2
    assert "No train was turned short" in output
    assert str(out / "report.html") in output
    report = (out / "report.html").read_text(encoding="utf-8")
    assert f"{live:,.1f}" in report
    assert '"text":"blockage"' in report


def test_the_live_demo_can_be_watched_and_stops_cleanly_at_ctrl_c(page, tmp_path):
    with demo(tmp_path, "--live") as process:
        address, children = started(process)
        page.goto(address)
        expect(page.locator(".ytick").first).to_have_text("Guogongzhuang")
        first = page.locator("#clock").inner_text()
        expect(page.locator("#clock")).not_to_have_text(first)
        os.killpg(process.pid, signal.SIGINT)
        _, errors = process.communicate(timeout=120)
        assert (process.returncode, errors.strip()) == (130, "")
        assert_nothing_is_left(tmp_path, children)


@pytest.mark.parametrize(("ended", "status"), [("demo", 128 + signal.SIGTERM), ("serve", 2)])
def test_when_one_process_is_ended_the_others_follow(tmp_path, ended, status):
    with demo(tmp_path, "--live") as process:
        _, children = started(process)
        everyone = [psutil.Process(process.pid), *children]
        next(each for each in everyone if ended in each.cmdline()).terminate()
        _, errors = process.communicate(timeout=120)
        assert process.returncode == status
        assert "Traceback" not in errors
        assert_nothing_is_left(tmp_path, children)
