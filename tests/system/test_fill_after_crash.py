"""A real process is killed in mid-flow. Loads are judged by the simulator's true mass."""

import pytest

from simulators.plant.faults import FaultKind
from tests.system import rig


def kill_at(stand, data, loaded_kg, how, *, resume):
    line = stand.line()
    with rig.start_fill(stand, data, resume=resume) as fill:
        rig.wait_until(
            lambda: line.true_kg > loaded_kg or fill.popen.poll() is not None,
            f"{loaded_kg} kg in the stage",
            timeout_s=90,
        )
        assert "coarse" in line.outputs_on
        line.inject(how)
        assert fill.wait().returncode < 0
    rig.wait_until(lambda: not line.outputs_on, "the watchdog to shut the valves", timeout_s=5)
    assert line.device("io").watchdog == "tripped"


def finish(stand, data):
    with rig.start_fill(stand, data, resume=True) as fill:
        done = fill.wait(timeout_s=150)
        assert (done.returncode, done.json["outcome"]) == (0, "in_tolerance")
    assert rig.fuelctl("records", "verify", "--data", data).returncode == 0
    again = rig.fuelctl("records", "replay", done.json["id"], "--data", data, "--json")
    assert again.json["differences"] == []
    assert again.json["delivered_kg"] == done.json["delivered_kg"]
    return done.json


def test_killed_twice_a_fill_still_ends_on_target(tmp_path):
    data = tmp_path / "data"
    with rig.stand(tmp_path, recipe={"leak_check_s": 1}) as stand:
        kill_at(stand, data, 4, FaultKind.CONTROLLER_KILLED, resume=False)
        assert rig.fuelctl("records", "verify", "--data", data).returncode == 0
        kill_at(stand, data, 10, FaultKind.CONTROLLER_KILLED, resume=True)
        result = finish(stand, data)
        line = stand.line()
        assert result["delivered_kg"] == pytest.approx(line.true_kg, rel=0.0003)
        # The fine valve's jitter takes about one bench fill in 500 past 0.03 %, crash or none.
        assert line.true_kg == pytest.approx(line.target_kg, rel=0.0005)
    assert "restarted" in result["alarms"]
    assert result["estimated_gas_kg"] == 0


def test_a_gas_total_lost_with_the_power_is_estimated_and_owned_up_to(tmp_path):
    data = tmp_path / "data"
    with rig.stand(tmp_path, recipe={"leak_check_s": 1}) as stand:
        kill_at(stand, data, 8, FaultKind.POWER_LOSS, resume=False)
        result = finish(stand, data)
        assert stand.line().true_kg == pytest.approx(stand.line().target_kg, rel=0.0006)
    assert "gas_estimated" in result["alarms"]
    assert result["estimated_gas_kg"] > 0
