import sys
from pathlib import Path

import pytest

from metrompc.cli.main import main

pytest.register_assert_rewrite("tests.controller.recovery.scripted")


def pytest_addoption(parser):
    parser.addoption("--data", type=Path, help="the cities' files; see docs/benchmarks.md")


def pytest_collection_modifyitems(config, items):
    """Data that is not ours to ship is tested only when its folder is given."""
    if config.getoption("--data") is None:
        needy = [item for item in items if "data_folder" in item.fixturenames]
        config.hook.pytest_deselected(items=needy)
        items[:] = [item for item in items if item not in needy]


@pytest.fixture
def data_folder(pytestconfig):
    return pytestconfig.invocation_params.dir / pytestconfig.getoption("--data")


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs a command in this process. Returns its status, its output and its errors."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["metrompc", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run
