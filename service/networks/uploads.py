"""A scenario from an upload, read in a child process with limits on memory and time.

Some readers are native code, which can abort or fill memory in ways that no check foresees. The
child's memory is watched from here, since macOS does not enforce the kernel's limits on it.
"""

import logging
import os
import pickle
import subprocess
import sys
import time
from contextlib import suppress
from datetime import date

import psutil

from metrompc.controller.solving.tether import Tether
from metrompc.models.errors import InputError
from metrompc.models.scenario import Scenario
from metrompc.service.config import UploadLimits
from metrompc.service.networks import unpacking
from metrompc.service.process.parent import own_code

_LOOK_S = 0.01
_CURE = "look for a table, sheet or timetable that is far larger than you meant"

_log = logging.getLogger(__name__)


def load_upload(upload: bytes, network_id: str, day: date | None) -> Scenario:
    """The files are on disk only while they are read."""
    with Tether() as tether:
        (tether.folder / unpacking.UPLOAD).write_bytes(upload)
        log = tether.folder / "log"
        with log.open("wb") as errors:
            # -P: nothing in the folder is ever imported.
            command = [sys.executable, "-P", "-m", unpacking.__name__, network_id, str(day or "")]
            child = tether.start(command, cwd=tether.folder, env=_environment(), stderr=errors)
        if status := _wait_within(child, UploadLimits()):
            raise _failure(status, log.read_text(errors="replace"), network_id)
        with (tether.folder / unpacking.OUTCOME).open("rb") as file:
            outcome = pickle.load(file)
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


def _environment() -> dict[str, str]:
    """The child finds the same code as this process, and gets none of its keys."""
    kept = {name: v for name, v in os.environ.items() if not name.upper().startswith("METROMPC_")}
    return kept | own_code() | {"OPENBLAS_NUM_THREADS": "1", "POLARS_MAX_THREADS": "2"}


def _wait_within(child: subprocess.Popen[bytes], limits: UploadLimits) -> int:
    give_up = time.monotonic() + limits.max_upload_s
    while (status := child.poll()) is None:
        if time.monotonic() > give_up:
            raise InputError(
                f"reading the upload takes over {limits.max_upload_s:g} s; {_CURE}, or raise "
                "METROMPC_MAX_UPLOAD_S"
            )
        with suppress(psutil.NoSuchProcess):
            if psutil.Process(child.pid).memory_info().rss > limits.max_upload_memory_bytes:
                raise InputError(
                    f"reading the upload takes over {limits.max_upload_memory_bytes / 1e6:,.0f} MB "
                    f"of memory; {_CURE}, or raise METROMPC_MAX_UPLOAD_MEMORY_BYTES"
                )
        time.sleep(_LOOK_S)
    return status


def _failure(status: int, last_words: str, network_id: str) -> InputError:
    facts = {"network": network_id, "status": status, "cause": last_words[-2000:]}
    _log.warning("the reader of an upload failed", extra=facts)
    # The second is how the readers that are written in Rust abort.
    if status == unpacking.OUT_OF_MEMORY or "memory allocation of" in last_words:
        return InputError(f"reading the upload takes more memory than there is; {_CURE}")
    return InputError(
        "a file in the upload made its reader fail; export its files again. The service's log has "
        "the cause"
    )
