"""`fuelsim serve` and `fuelsim inject`, as their users run them."""

import json
import os
import shutil
import signal
import subprocess

import pytest
import serial

from controller.config.site import load_site
from controller.errors import InputError
from simulators.live.control import RemoteLine
from simulators.live.setup import DeviceSetup
from simulators.plant.faults import Fault, FaultKind
from simulators.scenario import Cue, Scenario
from tests.system import rig


def ready(serve):
    rig.wait_until(lambda: serve.stdout.endswith("}\n") or serve.popen.poll(), "the stand")
    assert serve.popen.poll() is None, serve.stderr
    return serve


def run_fill(stand):
    files = ["--site", stand.site_path, "--recipe", stand.line().recipe_path]
    fill = ["fill", *files, "--data", stand.folder / "data", "--yes", "--json"]
    return rig.start("fuelsim", "run", "--dir", stand.folder, *fill)


def test_two_lines_take_faults_while_they_run(tmp_path):
    def inject(*args):
        return rig.fuelsim("inject", *args, "--json", cwd=tmp_path)

    cases = ["--case", "n2o4", "--case", "udmh"]
    with rig.start("fuelsim", "serve", *cases, "--json", cwd=tmp_path) as serve:
        files = json.loads(ready(serve).stdout)
        checked = rig.fuelctl(
            "check", "--site", files["site"], "--recipe", files["recipes"]["fuel"]
        )
        assert checked.returncode == 0, checked.stderr
        assert inject("gas_leak", "--line", "fuel").json["faults"] == ["gas_leak"]
        assert RemoteLine(tmp_path / "stand", "oxidizer").truth()["faults"] == []
        assert inject("--clear", "--line", "fuel").json["faults"] == []
        refused = inject("controller_killed")
        assert (refused.returncode, refused.stdout) == (2, "")
        assert "already" in rig.fuelsim("serve", cwd=tmp_path).stderr
        serve.signal(signal.SIGINT)
        assert serve.wait().returncode == 0
    assert not list((tmp_path / "stand/ports").iterdir())
    assert "no simulated stand is running" in inject().stderr


def test_a_stand_that_fuelctl_would_refuse_is_not_served(tmp_path):
    done = rig.fuelsim("serve", "--set", "scale.unit_id=3", cwd=tmp_path)
    assert done.returncode == 2
    assert "unit_id" in done.stderr


def test_a_user_s_site_file_is_never_overwritten(tmp_path):
    (tmp_path / "stand").mkdir()
    (tmp_path / "stand/site.toml").write_text("mine")
    with pytest.raises(InputError, match="overwrite"), rig.stand(tmp_path):
        pass
    assert (tmp_path / "stand/site.toml").read_text() == "mine"


def test_a_restart_removes_its_own_old_recipes_but_not_a_user_s_copy(tmp_path):
    with rig.stand(tmp_path) as stand:
        shutil.copy(stand.line().recipe_path, stand.recipes_dir / "mine.toml")
    with rig.stand(tmp_path, name="fuel") as stand:
        assert {path.stem for path in stand.recipes_dir.iterdir()} == {"fuel", "mine"}


@pytest.mark.parametrize(
    ("kind", "alarm"),
    [
        ("task_exception", "task_failed"),
        ("scan_stall", "scan_overrun"),
        ("disk_full", "disk_fault"),
    ],
)
def test_host_faults_reach_a_controller_under_fuelsim_run(tmp_path, kind, alarm):
    with rig.stand(tmp_path) as stand, run_fill(stand) as fill:
        line = stand.line()
        rig.wait_until(lambda: line.outputs_on, "the gas valve")
        RemoteLine(stand.folder).inject(Fault(FaultKind(kind), duration_s=2))
        done = fill.wait()
        rig.wait_until(lambda: not line.outputs_on, "all outputs off")
    assert (done.returncode, done.json["outcome"]) == (1, "held")
    assert alarm in done.json["alarms"]


def test_a_scenario_kills_a_controller_under_fuelsim_run(tmp_path):
    scenario = Scenario((Cue(Fault(FaultKind.CONTROLLER_KILLED), at_s=0),))
    with rig.stand(tmp_path, scenario=scenario) as stand, run_fill(stand) as fill:
        assert fill.wait().returncode == -signal.SIGKILL
        rig.wait_until(lambda: not stand.line().outputs_on, "the watchdog")
        with pytest.raises(InputError, match="fuelsim run"):
            stand.line().inject(FaultKind.DISK_FULL)


def test_a_host_fault_with_no_controller_to_reach_is_reported(tmp_path):
    scenario = Scenario((Cue(Fault(FaultKind.POWER_LOSS), at_s=0),))
    with rig.stand(tmp_path, scenario=scenario) as stand:
        line = stand.line()
        line.call(lambda _: line.field.drive(frozenset({"vent"})))
        assert rig.wait_until(lambda: line.news, "word of it")[0].startswith("NOT injected")


def test_the_control_channel_needs_its_secret(tmp_path):
    with rig.stand(tmp_path) as stand:
        address = stand.folder / "stand.json"
        assert address.stat().st_mode & 0o077 == 0
        address.write_text(json.dumps({**json.loads(address.read_text()), "token": "stale"}))
        with pytest.raises(InputError, match="another stand"):
            RemoteLine(stand.folder).inject(Fault(FaultKind.EMERGENCY_STOP))
        assert stand.line().faults == []


def test_a_scenario_counts_from_the_first_valve(tmp_path):
    scenario = Scenario((Cue(Fault(FaultKind.SCALE_SILENT), at_s=0),))
    with rig.stand(tmp_path, scenario=scenario) as stand:
        line = stand.line()
        rig.wait_until(lambda: line.call(lambda plant: plant.time_s) > 0.2, "time to pass")
        assert line.faults == []
        line.call(lambda _: line.field.drive(frozenset({"vent"})))
        assert rig.wait_until(lambda: line.faults, "the fault") == ["scale_silent"]


def test_a_pulled_adapter_comes_back_under_its_name(tmp_path):
    with rig.stand(tmp_path, scale=DeviceSetup("and")) as stand:
        scale, path = stand.line().device("scale"), stand.line().site_table["scale"]["port"]
        scale.unplug()
        assert not os.path.lexists(path)
        scale.replug()
        with serial.Serial(path, 9600, timeout=10) as port:
            assert port.read_until(b"kg\r\n").endswith(b"kg\r\n")


@pytest.mark.skipif(not shutil.which("socat"), reason="socat is not installed")
def test_a_stand_in_answers_at_the_far_end_of_a_cable(tmp_path):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    cable = subprocess.Popen(["socat", *(f"pty,raw,echo=0,link={end}" for end in (ours, theirs))])
    try:
        rig.wait_until(lambda: ours.exists() and theirs.exists(), "the cable")
        ends = ["--set", f"scale.link={ours}", "--set", f"scale.port={theirs}"]
        with rig.start("fuelsim", "serve", *ends, "--json", cwd=tmp_path) as serve:
            ready(serve)
            assert load_site(tmp_path / "stand/site.toml").lines["water"].scale.port == str(theirs)
            with serial.Serial(str(theirs), 9600, timeout=10) as port:
                port.write(b"SI\r\n")
                assert port.readline().startswith(b"S ")
    finally:
        cable.terminate()
        cable.wait()
