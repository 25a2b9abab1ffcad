import sys

import pytest

from cli.main import main

pytest.register_assert_rewrite("tests.controller.recovery.scripted")


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs a command in this process. Returns its status, its output and its errors."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["metrompc", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run
