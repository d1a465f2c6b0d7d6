"""The gas meter calibrated on the scale by the real commands, over the wire."""

import signal

import pytest

from controller.access.users import Role, Users
from controller.metrology.register import read_register
from tests.system import rig

PASSWORD = "correct horse"


def run_arguments(stand, data):
    files = ["--site", stand.site_path, "--recipe", stand.line().recipe_path, "--data", data]
    return ["calibration", "run", *files]


@pytest.mark.lasts_s(70)
def test_two_ramps_find_the_gain_which_applies_once_accepted(tmp_path):
    data = tmp_path / "data"
    Users(data).add("eng", Role.ENGINEER, PASSWORD)
    with rig.stand(tmp_path, plant={"meter_gain": 1.018}) as stand:
        line, run = stand.line(), run_arguments(stand, data)
        declined = rig.fuelctl(*run, stdin="n\n")
        assert (declined.returncode, line.output_log) == (2, [])

        first = rig.fuelctl(*run, "--json", stdin="y\nn\n", timeout_s=120).json
        assert first["entry"] is None
        line.call(lambda plant: plant.transfer(-0.95 * line.spec.liquid_kg))
        done = rig.fuelctl(*run, "--after", first["first_ramp"], "--yes", "--json", timeout_s=120)
        assert line.true_kg == 0
        assert {name for change in line.output_log for name in change.outputs_on} == {"gas", "vent"}

    fit = done.json["entry"]["fit"]
    assert fit["gain_sd"] < 0.007
    assert fit["gain"] == pytest.approx(1 / 1.018, abs=0.015)
    assert fit["hose_pull_kg_per_kpa"] * 300 == pytest.approx(line.spec.hose_pull_kg, abs=0.0015)

    plan = ["plan", *run[2:]]
    assert "calibrated on the scale" not in rig.fuelctl(*plan).stdout
    accept = ["calibration", "accept", 1, "--site", stand.site_path, "--data", data]
    assert rig.fuelctl(*accept, "--user", "eng", "--password-stdin", stdin=PASSWORD).returncode == 0
    assert f"calibrated on the scale: {fit['gain']:.4f}" in rig.fuelctl(*plan).stdout


def test_ctrl_c_shuts_the_gas_and_enters_nothing(tmp_path):
    data = tmp_path / "data"
    with (
        rig.stand(tmp_path) as stand,
        rig.start("fuelctl", *run_arguments(stand, data), "--yes") as run,
    ):
        rig.wait_until(lambda: "gas" in stand.line().outputs_on, "the gas valve to open", 60)
        run.signal(signal.SIGINT)
        done = run.wait()
        assert stand.line().outputs_on == frozenset()
    assert done.returncode == 1
    assert "cut short" in done.stderr
    assert read_register(data) == ()
