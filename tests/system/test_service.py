"""The service when one of its two processes, or its operator, fails."""

import os
import signal
import socket
import stat
from pathlib import Path

import pytest
from asyncua import ua

from controller.access.identity import server_certificate_path
from tests.system import rig
from tests.system.service_rig import Listener, eventually, serving, synchronous

SILENT = "BadNoCommunication"


def about(pid, what):
    return Path(f"/proc/{pid}/{what}").read_text()


def drain(notices):
    said = []
    try:
        while True:
            said.append(notices.recv(100).decode())
    except BlockingIOError:
        return said


@pytest.mark.lasts_s(30)
@synchronous
async def test_the_scan_outlives_its_server_and_no_value_outlives_the_scan(tmp_path):
    address = f"fuelctl-test-{os.getpid()}"
    with (
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices,
        serving(tmp_path, start=False) as service,
    ):
        notices.bind("\0" + address)
        notices.setblocking(False)
        said = []
        service.start(
            env={**os.environ, "NOTIFY_SOCKET": "@" + address},
            meanwhile=lambda: said.extend(drain(notices)),
        )
        assert {"READY=1", "WATCHDOG=1"} == {*said, *drain(notices)}
        certificate = server_certificate_path(service.data)
        assert stat.S_IMODE(certificate.with_suffix(".pem").stat().st_mode) == 0o600
        first_certificate = certificate.read_bytes()
        maps = about(service.process.popen.pid, "maps")
        assert not any(heavy in maps for heavy in ("/scipy/", "matplotlib", "cryptography"))

        await service.restart_server(signal.SIGSTOP)
        drain(notices)
        await eventually(lambda: "WATCHDOG=1" in drain(notices), "the scan's sign of life")
        assert service.stand.line().device("io").watchdog == "running"
        assert certificate.read_bytes() == first_certificate

        async with service.hmi("otto") as hmi:
            await hmi.wait_for("State", "idle")
            heard = Listener()
            subscription = await hmi.client.create_subscription(100, heard)
            await subscription.subscribe_data_change(hmi.node("DeliveredKg"))

            def last_status():
                return heard.samples and heard.samples[-1].StatusCode.name

            await eventually(lambda: last_status() == "Good", "a value")
            service.process.signal(signal.SIGSTOP)
            await eventually(lambda: last_status() == SILENT, "the value to turn Bad", 10)
            for name in ("State", "ActiveAlarms", "Site.Heartbeat", "Conditions.gas_leak.Retain"):
                assert (await hmi.sample(name)).StatusCode.name == SILENT
            with pytest.raises(ua.uaerrors.BadNoCommunication):
                await hmi.call("Arm", "water", 0.0)
            service.process.signal(signal.SIGCONT)
            await eventually(lambda: last_status() == "Good", "the value to come back")
            await hmi.wait_for("CommandCount", 1)
            assert await hmi.read("State") == "idle"

            pid = service.server_pid()
            service.process.kill()
            await eventually(lambda: last_status() == SILENT, "the value to turn Bad", 10)
        await eventually(lambda: has_ended(pid), "the OPC UA process to end")


def has_ended(pid):
    try:
        return about(pid, "stat").rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


@pytest.mark.lasts_s(50)
@synchronous
async def test_a_fill_is_held_with_no_operator_and_outlasts_sigterm(tmp_path):
    with serving(tmp_path, operator_timeout_s=2.0) as service:
        line = service.stand.line()
        async with service.hmi("vera") as viewer:
            async with service.hmi("otto") as otto:
                await otto.arm()
                await otto.call("Start")
            await viewer.wait_for("ActiveAlarms", lambda codes: "operator_lost" in codes)
            assert await viewer.read("State") == "held"
            await viewer.wait_for("Holder", "")

        async with service.hmi("olga") as olga:
            await olga.wait_until_available("Resume")
            await olga.call("Resume")
            assert await olga.read("Holder") == "olga"
            fill_id = await olga.read("FillId")
            await olga.wait_for("DeliveredKg", lambda kg: kg > 0.15, timeout_s=90)
            assert line.outputs_on
            service.process.signal(signal.SIGTERM)
            await eventually(lambda: not line.outputs_on, "the valves to shut", 3)
        assert service.process.wait().returncode == 0

        service.start()
        async with service.hmi("otto") as otto:
            await otto.wait_for("State", "held")
            assert await otto.read("FillId") == fill_id
            await otto.wait_for("AtRest", True)
            assert await otto.read("DeliveredKg") == pytest.approx(line.true_kg, abs=0.02)
            await otto.wait_until_available("Resume")
            await otto.call("Resume")
            assert await otto.read("State") != "held"


def test_all_start_up_faults_come_in_one_message(tmp_path):
    with serving(tmp_path, start=False, users={}) as service:
        service.stand.line().device("scale").unplug()
        service.arguments[3] = tmp_path / "no recipes"
        with socket.create_server(("127.0.0.1", service.port)):
            done = rig.fuelctl("serve", *service.arguments)
        assert done.returncode == 2
        assert all(word in done.stderr for word in ("no recipes", service.endpoint, "scale"))
        assert "Traceback" not in done.stderr
        assert not any(change.outputs_on for change in service.stand.line().output_log)


def test_a_damaged_server_certificate_is_named_and_not_replaced(tmp_path):
    with serving(tmp_path, start=False, users={}) as service:
        path = server_certificate_path(service.data)
        path.parent.mkdir(parents=True)
        path.write_bytes(b"rubbish")
        path.with_suffix(".pem").write_bytes(b"rubbish")
        done = rig.fuelctl("serve", *service.arguments)
        assert (done.returncode, path.read_bytes()) == (2, b"rubbish")
        assert str(path) in done.stderr
        assert "Traceback" not in done.stderr


@pytest.mark.lasts_s(30)
@synchronous
async def test_a_server_that_has_grown_is_renewed_only_while_all_is_idle(tmp_path):
    grown = tmp_path / "grown"
    (tmp_path / "sitecustomize.py").write_text(
        "import os, controller.service.renewal as renewal\n"
        "measure, renewal.IDLE_S = renewal.resident_mb, 4.0\n"
        f"renewal.resident_mb = lambda pid: measure(pid) * (10 if os.path.exists({str(grown)!r}) "
        "else 1)\n"
    )
    with serving(tmp_path, start=False) as service:
        service.start(env={**os.environ, "PYTHONPATH": str(tmp_path)})
        first_pid = service.server_pid()
        async with service.hmi("otto") as hmi:
            await hmi.call("Arm", "water", 0.0)
            grown.touch()
            beat = (await hmi.sample("Site.Heartbeat")).Value.Value

            async def six_seconds_of_beats():
                return (await hmi.sample("Site.Heartbeat")).Value.Value > beat + 60

            await eventually(six_seconds_of_beats, "the scan's beat")
            assert service.server_pid() == first_pid
            await hmi.call("Reset")
        await eventually(lambda: service.server_pid() not in (None, first_pid), "a new process", 60)
        grown.unlink()
        await eventually(service.is_listening, "its port", 90)
        async with service.hmi("otto") as hmi:
            await hmi.wait_for("State", "idle")
            assert (await hmi.sample("ActiveAlarms")).Value.Value == []
