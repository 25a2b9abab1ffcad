"""Whether anything acknowledged is lost or doubled when two replicas meet fault after fault.

Run `python -m benchmarks.faults`. It starts its own replicas and store, on loopback. Each fault
strikes while a step, a change of orders and an answer to a proposal are in flight. The seed fixes
the faults and the delays; how the processes then interleave, and so what is on offer, is up to the
machine.
"""

import argparse
import signal
import sqlite3
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

import psutil

from benchmarks.fault_trial import MOST_STEPS_A_FAULT, Trial
from metrompc.service.store.contract import TIMEOUT_S


def replica_killed_in_mid_solve(trial: Trial, via: int) -> None:
    with trial.in_mid_solve(via):
        trial.replicas[via].kill()


def replica_killed_at_any_moment(trial: Trial, via: int) -> None:
    trial.get_busy(via)
    trial.replicas[via].kill()


def replica_frozen_and_overtaken(trial: Trial, via: int) -> None:
    """It wakes with a step in hand that the other replica has made meanwhile."""
    trial.get_busy(via)
    trial.replicas[via].process.send_signal(signal.SIGSTOP)
    trial.send(trial.ledger.step, trial.sent[-1], 1 - via)
    time.sleep(3 * trial.part_of_a_step_s())
    trial.replicas[via].process.send_signal(signal.SIGCONT)


def step_process_killed(trial: Trial, via: int) -> None:
    trial.get_busy(via)
    if process := trial.replicas[via].step_process():
        process.kill()


def step_process_frozen(trial: Trial, via: int) -> None:
    """It wakes with a step in hand that the server has answered with a fallback."""
    if process := trial.replicas[via].step_process():
        trial.get_busy(via)
        process.suspend()
        trial.settle()
        with suppress(psutil.NoSuchProcess):
            process.resume()


def store_killed_and_restarted(trial: Trial, via: int) -> None:
    """SQLite lives in the replicas, so both are killed, and the next must recover the file."""
    trial.get_busy(via)
    if trial.redis:
        trial.redis.kill()
        trial.redis.start()
    else:
        for replica in trial.replicas:
            replica.kill()
        trial.revive()


def store_stalled_past_its_timeout(trial: Trial, via: int) -> None:
    """Redis then makes writes that their senders have given up."""
    trial.get_busy(via)
    with ExitStack() as stalled:
        if trial.redis:
            trial.redis.process.send_signal(signal.SIGSTOP)
            stalled.callback(trial.redis.process.send_signal, signal.SIGCONT)
        else:
            other = stalled.enter_context(closing(sqlite3.connect(trial.folder / "store", 60)))
            other.execute("BEGIN IMMEDIATE")
        time.sleep(TIMEOUT_S + 0.3)


def solver_hung(trial: Trial, via: int) -> None:
    trial.solver.will("hang")
    trial.get_busy(via)


def solver_crashed_or_lying(trial: Trial, via: int) -> None:
    trial.solver.will(trial.random.choice(["crash", "garbage", "lie"]))
    trial.get_busy(via)


def reply_lost_and_request_repeated(trial: Trial, via: int) -> None:
    trial.change_orders(via)
    trial.ledger.hang_up(trial.measure(), via, trial.part_of_a_step_s())
    trial.send(trial.ledger.step, trial.sent[-1], trial.random.randrange(2))


def requests_sent_to_both_replicas(trial: Trial, via: int) -> None:
    trial.change_orders(0, 1)
    trial.send(trial.ledger.step, trial.measure(), via)
    trial.send(trial.ledger.step, trial.sent[-1], 1 - via, after_s=trial.part_of_a_step_s())


def old_step_repeated(trial: Trial, via: int) -> None:
    """It gets its stored reply, or 409."""
    old = trial.random.choice(trial.sent[-50:])
    trial.get_busy(trial.random.randrange(2))
    trial.send(trial.ledger.step, old, via, True)


def steps_reordered(trial: Trial, via: int) -> None:
    trial.change_orders(via, after_s=trial.part_of_a_step_s())
    steps = [trial.measure() for _ in range(MOST_STEPS_A_FAULT)]
    for step in steps:
        where, after_s = trial.random.randrange(2), trial.part_of_a_step_s()
        trial.send(trial.ledger.step, step, where, step is not steps[-1], after_s=after_s)


Fault = Callable[[Trial, int], None]
FAULTS: dict[Fault, int] = {
    replica_killed_in_mid_solve: 3,
    replica_killed_at_any_moment: 7,
    replica_frozen_and_overtaken: 10,
    step_process_killed: 4,
    step_process_frozen: 3,
    store_killed_and_restarted: 11,
    store_stalled_past_its_timeout: 3,
    solver_hung: 7,
    solver_crashed_or_lying: 8,
    reply_lost_and_request_repeated: 10,
    requests_sent_to_both_replicas: 12,
    old_step_repeated: 10,
    steps_reordered: 12,
}
"""Shares in a hundred. Those that take seconds are rarer."""


def run_faults(faults: int, seed: int, store: str) -> tuple[Counter[str], list[str]]:
    """What happened, and every breach. Each kind of fault comes once before any is drawn."""
    with ExitStack() as stack:
        trial = Trial(stack, store, seed, faults)
        drawn = trial.random.choices(list(FAULTS), list(FAULTS.values()), k=faults)
        ledger, struck = trial.ledger, [*FAULTS, *drawn][:faults]
        for number, fault in enumerate(struck, 1):
            via = trial.random.randrange(2)
            fault(trial, via)
            trial.settle()
            ledger.check_orders(1 - via)
            if ledger.breaches:
                ledger.breaches.append(f"that was at fault {number}, {fault.__name__}")
                break
        trial.calm_step(0)
        ledger.check_history()
        ledger.breaches += [f"solver {pid} still runs" for pid in trial.solver.running()]
        ledger.breaches += [f"{path} was left" for path in trial.folder.glob("replica*/tmp/*")]
        kinds = Counter(fault.__name__.replace("_", " ") for fault in struck[:number])
        return kinds + ledger.counts, ledger.breaches


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--store", choices=["redis", "sqlite"], default="redis")
    options = parser.parse_args()
    if not 1 <= options.faults <= 20_000:
        parser.error("--faults: from 1 to 20000 fit in the service day")
    counts, breaches = run_faults(options.faults, options.seed, options.store)
    for label, number in (*counts.items(), ("breaches", len(breaches))):
        print(f"{label:<36}{number:>6,}")
    if breaches:
        raise SystemExit("\n".join(breaches[:20]))


if __name__ == "__main__":
    main()
