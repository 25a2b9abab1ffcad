import sys


def test_windows_is_pointed_to_wsl_in_one_line(command, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        status, _, errors = command("demo")
    assert (status, errors.count("\n"), "WSL" in errors) == (2, 1, True)
