"""The fault benchmark in short, and that its audit can fail."""

from contextlib import closing

import pytest

from benchmarks.fault_ledger import Ledger
from benchmarks.faults import FAULTS, run_faults
from metrompc.service.config import Config
from tests.service import tiny
from tests.service.console.metros import write_turning_line
from tests.service.networks.test_accepting import BLOCK, at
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


@pytest.fixture
def accepted(tmp_path):
    config = Config(scenario=write_turning_line(tmp_path), store=f"sqlite:///{tmp_path}/store")
    with service_in_thread(config) as api, closing(Ledger(lambda: [api.url])) as ledger:
        ledger.give({"kind": "block", **BLOCK, "expected_until": at("07:27")}, 0)
        ledger.step({"time": at("07:03")}, 0)
        (proposal,) = ledger.offers()
        ledger.accept(proposal, 0)
        ledger.accept(proposal, 0)
        assert audit(ledger) == ""
        yield api, ledger, proposal


def test_the_audit_finds_an_acceptance_that_was_lost_or_took_effect_twice(accepted):
    api, ledger, proposal = accepted
    given = ledger.given_by(proposal)
    for order_id in given:
        api.delete(f"{NETWORK}/orders/{order_id}")
    assert f"order {min(given)} was acknowledged, and is lost" in audit(ledger)
    ledger.accept(proposal, 0)
    assert f"proposal {proposal['id']} gave {sorted(given)}, then" in audit(ledger)


def test_the_audit_finds_an_acceptance_that_was_refused_when_repeated(accepted):
    api, ledger, proposal = accepted
    for order in api.orders():
        api.delete(f"{NETWORK}/orders/{order['id']}")
    ledger.step({"time": at("07:04")}, 0)
    ledger.accept(proposal, 0)
    assert f"proposal {proposal['id']} was accepted, and then refused" in audit(ledger)


def test_a_turn_that_is_replaced_or_runs_out_is_not_lost(accepted):
    _, ledger, proposal = accepted
    ledger.give(proposal["orders"][0] | {"while_blocked": False}, 0)
    assert audit(ledger) == ""
    ledger.step({"time": at("10:30")}, 0)
    ledger.accept(proposal, 0)
    assert (audit(ledger), ledger.standing("short_turn")) == ("", [])
