"""Calls to the step process. `test_faults.py` has what a client sees when that process fails."""

import gc
import os
import signal
import threading
import time
import weakref
from contextlib import closing
from functools import partial

import pytest

from metrompc.models.errors import InputError
from metrompc.service.config import Config
from metrompc.service.networks.registry import days_from_file
from metrompc.service.process import parent
from metrompc.service.process.parent import LostError, StepProcess, spawn
from metrompc.service.runtime import Runtime
from metrompc.service.store import open_store
from tests.service.rig import InThread, eventually
from tests.service.solver_stand_in import alive
from tests.service.tiny import moment


@pytest.fixture
def start(sqlite_url):
    def started(launch):
        process = StepProcess(Config(), launch)
        process.store = open_store(sqlite_url)
        return closing(process)

    return started


def test_a_process_that_stays_frozen_or_whose_call_never_ends_is_replaced(start, monkeypatch):
    monkeypatch.setattr(parent, "_HUNG_S", 1)
    with start(spawn) as process:
        replaced = threading.Semaphore(0)
        process.on_replacement = replaced.release
        os.kill(frozen := process.call(os.getpid), signal.SIGSTOP)
        # It is more than a socket holds, so even sending it blocks.
        assert process.do(partial(len, bytes(5_000_000))) == 5_000_000
        replaced.acquire()
        stuck = process.call(os.getpid)
        with pytest.raises(LostError, match="did not answer"):
            process.call(partial(time.sleep, 600), allowed_s=0)
        eventually(lambda: not alive(stuck))
        assert len({frozen, stuck, os.getpid()}) == 3 and not alive(frozen)


def test_a_slow_call_holds_up_no_other(start, later, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with start(InThread) as process:
        slow = later(process.call, pipe.read_text)
        process.call(partial(pipe.write_text, "met"))
        assert slow.result() == "met"


def test_a_refusal_comes_back_as_it_is_and_a_bug_with_its_traceback(start, scenario):
    with start(InThread) as process:
        with pytest.raises(InputError, match=r"^time: [^:]+: no train runs on"):
            process.call(partial(days_from_file(scenario, {}).on, moment("00:00").date().max))
        with pytest.raises(RuntimeError, match=r"(?s)Traceback.*ZeroDivisionError"):
            process.call(partial(divmod, 1, 0))


_copies = weakref.WeakSet()


def _note(days):
    _copies.add(days.own)


def test_a_network_is_sent_once_and_forgotten_when_the_server_drops_it(start, scenario):
    with start(InThread) as process:
        days = days_from_file(scenario, {})
        for _ in range(2):
            process.call(partial(_note, days))
        assert [copy is days.own for copy in _copies] == [False]
        del days
        eventually(lambda: [gc.collect(), process.call(int)] and not _copies)


def test_a_bad_scheduler_stops_the_start(sqlite_url):
    config = Config(store=sqlite_url, scheduler="tcp://nowhere")
    with closing(Runtime(config, InThread)) as runtime, pytest.raises(InputError, match="address"):
        runtime.warm_up()
