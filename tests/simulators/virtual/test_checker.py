"""The checker can fail: with an interlock taken out of the core, it does."""

import pytest

from simulators.plant.faults import Fault
from simulators.plant.faults import FaultKind as K
from simulators.plant.spec import draw
from simulators.virtual.faulted import run_fill
from simulators.virtual.hazards import Hazard


def nothing(*_arguments):
    return None


def always(*_arguments):
    return True


@pytest.mark.parametrize(
    ("interlock", "stub", "fault", "violation"),
    [
        ("io_watch.IoWatch.check", nothing, Fault(K.EMERGENCY_STOP), "slow stop"),
        ("feed_watch.FeedWatch._overran", nothing, Fault(K.VALVE_STUCK_OPEN), "overfill"),
        ("gas_watch.GasWatch.check", nothing, Fault(K.GAS_METER_GAIN, size=0.0), "false verdict"),
        ("fill.Fill.checkpoint_saved", always, Fault(K.FRAME_LOST), "unsaved baseline"),
        ("line._ALL_SHUT", frozenset({"vent"}), Fault(K.PERMISSIVE_LOST), "uncommanded valve"),
    ],
)
def test_a_missing_interlock_is_found_out(monkeypatch, interlock, stub, fault, violation):
    spec, hazard = draw("bench", 1), Hazard(fault, share=0.01)
    assert run_fill(spec, 1, hazard).violations == ()
    monkeypatch.setattr(f"controller.core.{interlock}", stub)
    found = run_fill(spec, 1, hazard).violations
    assert any(text.startswith(violation) for text in found), found
