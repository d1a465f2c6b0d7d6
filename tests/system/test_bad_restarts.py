"""A controller comes back to a damaged record, a changed site file, or devices that are gone."""

import os
import signal
import subprocess
import sys

import pytest

from controller.certificate.render import certificate_html
from controller.config.site import load_site
from controller.core.states import Verb
from controller.errors import InputError
from controller.runtime.missing_devices import Needs
from controller.runtime.runtime import Runtime
from simulators.live.setup import LineSetup
from simulators.plant.faults import Fault, FaultKind
from tests.system import rig
from tests.system.instruments import in_a_loop, until
from tests.system.measure_crashes import kill_at
from tests.system.service_rig import serving


@pytest.mark.lasts_s(60)
def test_with_no_database_and_no_gas_meter_a_load_is_weighed_vented_and_given_up(tmp_path):
    data = tmp_path / "data"
    with rig.stand(tmp_path, recipe={"leak_check_s": 1}) as stand:
        line, given = stand.line(), ["--site", stand.site_path, "--data", data]
        kill_at(stand, data, 2, FaultKind.CONTROLLER_KILLED, resume=False)
        (data / "records.sqlite").unlink()
        line.inject(FaultKind.GAS_METER_SILENT)
        stand.site_path.write_text(stand.site_path.read_text().replace("fine = 1\n", ""))
        moves = len(line.output_log)

        refused = rig.fuelctl("fill", "--resume", *given, "--yes")
        assert refused.returncode == 2
        assert "the stage may hold" in refused.stderr
        weighed = rig.fuelctl("weigh", *given, "--json")
        assert weighed.returncode == 0, weighed.stderr
        assert weighed.json["delivered_kg"] == pytest.approx(line.true_kg, abs=0.03)
        assert (len(line.output_log), line.device("io").watchdog) == (moves, "tripped")

        assert rig.fuelctl("records", "recover", "--data", data, "--yes").returncode == 0
        vented = rig.fuelctl("vent", *given, "--yes", "--json", timeout_s=120)
        assert (vented.returncode, vented.json["fill"]["outcome"]) == (0, "held"), vented.stderr
        assert line.call(lambda plant: plant.pressure_kpa_gauge) < 10
        aborted = rig.fuelctl("fill", "--abort", *given, "--yes", "--json")
        assert (aborted.returncode, aborted.json["outcome"]) == (0, "aborted")
        assert aborted.json["delivered_kg"] == pytest.approx(line.true_kg, abs=0.03)
        assert aborted.json["estimated_gas_kg"] > 0
    change = "The site file was changed during this fill: io.outputs.fine was 1 and is left out."
    assert aborted.stderr.count(change) == 1
    assert f"<li>{change}" in certificate_html(data, aborted.json["id"])


@in_a_loop
async def test_a_line_with_silent_devices_is_failed_and_joins_when_they_answer(tmp_path):
    with rig.stand(tmp_path, LineSetup("oxidizer"), LineSetup("fuel", seed=2)) as stand:
        site, fuel = load_site(stand.site_path), stand.line("fuel")
        fuel.inject(FaultKind.SCALE_SILENT)
        fuel.inject(FaultKind.IO_LINK_LOST)
        with pytest.raises(InputError, match=r"lines\.fuel\.scale"):
            await Runtime(site, tmp_path / "data", ["fuel"], needs=Needs.ANY_LINE).__aenter__()

        async with Runtime(site, tmp_path / "data", needs=Needs.ANY_LINE) as runtime:

            def active(line):
                return {alarm.code for alarm in runtime.view(line).snapshot.alarms if alarm.active}

            await until(lambda: active("fuel") == {"scale_silent", "io_link_lost"}, "the alarms")
            assert await runtime.command("oxidizer", Verb.VENT, "ada") is None
            await until(lambda: "vent" in stand.line("oxidizer").outputs_on, "the vent")
            assert await runtime.command("fuel", Verb.VENT, "ada")

            fuel.clear()
            await until(lambda: not active("fuel"), "the devices", 30)
            assert fuel.device("io").watchdog == "running"
            assert runtime.devices["fuel"]["scale"].serial_number
            assert await runtime.command("fuel", Verb.VENT, "ada") is None
            await until(lambda: "vent" in fuel.outputs_on, "the vent")


def test_the_service_runs_with_a_silent_scale_and_unwritable_output(tmp_path):
    with serving(tmp_path, ("oxidizer", "fuel"), start=False, users={}) as service:
        service.stand.line("fuel").inject(FaultKind.SCALE_SILENT)
        full = os.open("/dev/full", os.O_WRONLY)
        keywords = {"pass_fds": [full], "preexec_fn": lambda: os.dup2(full, 1)}
        with rig.start("fuelctl", "serve", *service.arguments, **keywords) as serve:
            os.close(full)
            rig.wait_until(lambda: "OPC UA process is ready" in serve.stderr, "the server", 90)
            assert service.is_listening()
            rig.wait_until(lambda: service.recorded("alarm", code="scale_silent"), "the alarm")
            serve.signal(signal.SIGTERM)
            done = serve.wait()
    assert done.returncode == 0
    assert "lines.fuel.scale" in done.stderr
    assert "restarting" not in done.stderr


@pytest.mark.parametrize(("redirect", "status"), [("> /dev/full", 1), (">&-", 0)])
def test_a_command_whose_output_cannot_be_written_has_no_traceback(tmp_path, redirect, status):
    script = f'"$0" -m controller records list --json --data "$1" {redirect}'
    done = subprocess.run(
        ["sh", "-c", script, sys.executable, tmp_path], capture_output=True, text=True
    )
    told = "fuelctl: standard output cannot be written: No space left on device\n"
    assert (done.returncode, done.stderr) == (status, told if status else "")


@pytest.mark.lasts_s(30)
def test_resume_does_not_depend_on_how_soon_its_question_is_answered(tmp_path):
    """The weighing raises an alarm that stands for a while. `--yes` answers at once."""
    data = tmp_path / "data"
    with rig.stand(tmp_path, recipe={"leak_check_s": 1}) as stand:
        line = stand.line()
        kill_at(stand, data, 2, FaultKind.CONTROLLER_KILLED, resume=False)
        line.inject(Fault(FaultKind.SCALE_LEANT_ON, size=5))
        with rig.start_fill(stand, data, resume=True) as fill:
            rig.wait_until(lambda: line.outputs_on or fill.popen.poll() is not None, "an end", 60)
            assert line.outputs_on == {"gas"}
            assert "scale_step" in fill.stderr
            fill.kill()
