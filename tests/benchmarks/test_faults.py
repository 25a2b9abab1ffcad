"""The fault benchmark in short, and that its audit can fail."""

from contextlib import closing

import pytest

from benchmarks.fault_ledger import Ledger
from benchmarks.faults import FAULTS, run_faults
from service.config import Config
from tests.service import tiny
from tests.service.rig import NETWORK, service_in_thread

CANCEL = {"kind": "cancel", "trip_id": "R0725"}


def test_nothing_acknowledged_is_lost_or_doubled_by_any_kind_of_fault():
    counts, breaches = run_faults(len(FAULTS), seed=1, store="redis")
    assert breaches == []
    assert counts["steps acknowledged"] > len(FAULTS)
    assert counts["acceptances acknowledged"] > 0
    assert min(counts[what] for what in ("requests with no answer", "orders revoked")) > 0


@pytest.fixture
def audited(tmp_path):
    config = Config(scenario=tiny.write_scenario(tmp_path), store=f"sqlite:///{tmp_path}/store")
    with service_in_thread(config) as api, closing(Ledger(lambda: [api.url])) as ledger:
        ledger.give(CANCEL, 0)
        ledger.step(tiny.AT_0710, 0)
        ledger.step(tiny.AT_0712, 0)
        yield api, ledger


def audit(ledger):
    ledger.check_orders(0)
    ledger.check_history()
    return "\n".join(ledger.breaches)


def test_the_audit_finds_what_a_store_forgot(audited):
    api, ledger = audited
    assert audit(ledger) == ""
    api.delete(f"{NETWORK}/state")
    ledger.step(tiny.AT_0712, 0)
    found = audit(ledger)
    assert f"order {ledger.standing()[0]} was acknowledged, and is lost" in found
    assert "07:09:30+08:00 was acknowledged, and is lost" in found
    assert "07:11:30+08:00 was answered with another plan" in found


def test_the_audit_finds_a_step_that_lacked_an_order(audited):
    api, ledger = audited
    api.delete(f"{NETWORK}/orders/{ledger.standing()[0]}")
    ledger.step(tiny.AT_0714, 0)
    assert f"step 3 has order {ledger.standing()[0]} 0 times" in audit(ledger)
