"""Child processes and their files, which do not outlive this process however it ends.

Only POSIX calls are used, so that macOS behaves as Linux does.
"""

import os
import secrets
import shutil
import signal
import subprocess
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

# Its input closes when this process dies. The last kill ends the watcher too, so the children are
# first asked to end, lest they add files. The kernel hangs up on the group if one is suspended.
_WATCHER = """
trap '' HUP TERM
read _
kill 0
rm -rf "$1" || rm -rf "$1"
kill -9 0
"""

_family = "own"


def join_family(name: str) -> None:
    """Marks this process's folders, so that `sweep` can find them."""
    global _family
    _family = name


def sweep(family: str) -> None:
    """Removes the folders of processes that were killed together with their watchers."""
    for folder in Path(tempfile.gettempdir()).glob(f"metrompc-{family}-*"):
        shutil.rmtree(folder, ignore_errors=True)


class Tether:
    """A private `folder`, and a process group that a watcher leads. Both go when the block ends."""

    def __enter__(self) -> Self:
        name = f"metrompc-{_family}-{secrets.token_hex(8)}"
        self.folder = Path(tempfile.gettempdir()).resolve() / name
        # The watcher comes first, so that there is never a folder without one.
        self._watcher = subprocess.Popen(
            ["/bin/sh", "-c", _WATCHER, "watcher", self.folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )
        self._children: list[subprocess.Popen[bytes]] = []
        try:
            self.folder.mkdir(0o700)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._watcher.pid, signal.SIGKILL)
        for child in self._children:
            child.kill()
            child.wait()
        self._watcher.communicate()
        shutil.rmtree(self.folder, ignore_errors=True)

    def start(self, command: Sequence[str | Path], **options: Any) -> subprocess.Popen[bytes]:
        """`options` are Popen's. A stream that they do not name leads nowhere."""
        for stream in ("stdin", "stdout", "stderr"):
            options.setdefault(stream, subprocess.DEVNULL)
        child = subprocess.Popen(command, process_group=self._watcher.pid, **options)
        self._children.append(child)
        return child


def status_within(child: subprocess.Popen[bytes], seconds: float) -> int | None:
    """None if it still runs. `wait` with a timeout would poll, and be up to 50 ms late."""
    waiting = threading.Thread(target=child.wait, daemon=True)
    waiting.start()
    waiting.join(max(seconds, 0))
    return child.returncode
