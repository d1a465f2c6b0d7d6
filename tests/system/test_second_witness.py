"""A second witness over the wire, by the real commands."""

import pytest

from controller.records.reader import Records
from controller.records.replay import replay
from simulators.live.setup import DeviceSetup
from simulators.plant.faults import Fault, FaultKind
from tests.system import rig
from tests.system.measure_crashes import kill_at

QUICK = {"target_kg": 10, "recipe": {"leak_check_s": 1}}


@pytest.mark.lasts_s(30)
def test_a_hose_that_leaks_from_the_start_is_held_by_a_scale_under_the_stage(tmp_path):
    data = tmp_path / "data"
    with rig.stand(tmp_path, stage_scale="toledo", **QUICK) as stand:
        line = stand.line()
        line.inject(Fault(FaultKind.HOSE_LEAK, size=0.25))
        with rig.start_fill(stand, data) as fill:
            done = fill.wait(120)
        true_kg = line.true_kg
        assert not line.outputs_on and not line.device("stage_scale").tampered
    result = done.json
    assert (done.returncode, result["outcome"]) == (1, "held")
    assert result["alarms"][0] == "witness_disagrees"
    assert 0 < true_kg < 7
    assert true_kg == pytest.approx(result["delivered_kg"], abs=result["doubt_kg"])
    assert true_kg == pytest.approx(result["witness_kg"], abs=result["witness_uncertainty_kg"])
    with Records(data) as records:
        assert replay(records, records.fill(result["id"])).differences == ()


@pytest.mark.lasts_s(30)
def test_a_liquid_meter_is_followed_over_a_rollover_and_a_crash(tmp_path):
    meter = DeviceSetup("modbus", "tcp", options={"rolls_over_in_kg": 2.0})
    with rig.stand(tmp_path, liquid_meter=meter, **QUICK) as stand:
        kill_at(stand, tmp_path / "data", 4, FaultKind.CONTROLLER_KILLED, resume=False)
        files = ["--site", stand.site_path, "--data", tmp_path / "data"]
        result = rig.fuelctl("fill", "--abort", *files, "--yes", "--json").json
        true_kg = stand.line().true_kg
    assert "witness_disagrees" not in result["alarms"]
    assert true_kg == pytest.approx(result["witness_kg"], abs=result["witness_uncertainty_kg"])
    assert result["witness_uncertainty_kg"] < 0.03
