"""A real process is killed in mid-flow. Loads are judged by the simulator's true mass."""

import pytest

from simulators.plant.faults import FaultKind
from tests.system import rig
from tests.system.measure_crashes import finish, half_load, kill_at


@pytest.mark.lasts_s(140)
def test_killed_twice_a_fill_still_ends_on_target(tmp_path):
    data = tmp_path / "data"
    with rig.stand(tmp_path, **half_load(leak_check_s=1)) as stand:
        kill_at(stand, data, 2, FaultKind.CONTROLLER_KILLED, resume=False)
        assert rig.fuelctl("records", "verify", "--data", data).returncode == 0
        kill_at(stand, data, 5, FaultKind.CONTROLLER_KILLED, resume=True)
        result = finish(stand, data)
        line = stand.line()
        assert result["delivered_kg"] == pytest.approx(line.true_kg, abs=0.006)
        # The fine valve's jitter takes about one bench fill in 500 past 6 g, crash or none.
        assert line.true_kg == pytest.approx(line.target_kg, abs=0.01)
    assert "restarted" in result["alarms"]
    assert result["estimated_gas_kg"] == 0


@pytest.mark.lasts_s(30)
def test_a_gas_total_lost_with_the_power_is_estimated_and_owned_up_to(tmp_path):
    data = tmp_path / "data"
    with rig.stand(tmp_path, recipe={"leak_check_s": 1}) as stand:
        line = stand.line()
        kill_at(stand, data, 4, FaultKind.POWER_LOSS, resume=False)
        given = ["--site", stand.site_path, "--data", data, "--yes", "--json"]
        result = rig.fuelctl("fill", "--abort", *given).json
        assert result["delivered_kg"] == pytest.approx(line.true_kg, abs=0.0006 * line.target_kg)
    assert rig.fuelctl("records", "replay", result["id"], "--data", data).returncode == 0
    assert "gas_estimated" in result["alarms"]
    assert result["estimated_gas_kg"] > 0
