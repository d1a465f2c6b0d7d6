"""Links that take nothing. Each driver runs in a process of its own, so a hang fails the test."""

import os
import socket
import subprocess
import sys
import termios

import pytest

from tests.system import rig

ASK_UNTIL_IT_FAILS = """
import asyncio, sys
from drivers.factory import wire_to
from drivers.ports import SerialFormat, parse_port
from drivers.errors import PortError
async def main():
    wire = wire_to(parse_port(sys.argv[1]), SerialFormat(9600, 8, "N", 1))
    await wire.open()
    try:
        while True:
            wire.send(b"SI" * 2000)
            await asyncio.sleep(0)
    except PortError as error:
        print(error)
    await wire.release(wire)
asyncio.run(main())
"""
SITE = """
name = "Stuck"
[lines.water]
scale = {{driver = "mt-sics", port = "{}", capacity_kg = 60, division_kg = 0.002}}
gas_meter = {{driver = "alicat", port = "none", gas = "air", reference_c = 25, full_scale_slpm = 9}}
io = {{driver = "wago-750", port = "nil", outputs = {{coarse = 0}}, inputs = {{estop_ok = 0}}}}
"""


def run(*args):
    return subprocess.run([sys.executable, *args], capture_output=True, text=True, timeout=60)


@pytest.fixture
def pty():
    ends = os.openpty()
    yield ends[1]
    for end in ends:
        os.close(end)


def test_a_port_that_takes_no_bytes_is_an_error_and_not_a_hang(pty, tmp_path):
    termios.tcflow(pty, termios.TCOOFF)
    (site := tmp_path / "site.toml").write_text(SITE.format(os.ttyname(pty)))
    done = run("-m", "controller", "probe", "--site", site, "--json")
    assert done.returncode == 1
    assert f"{os.ttyname(pty)} takes no more data" in done.stdout


def test_a_fill_holds_when_its_scales_port_stops_taking_bytes(tmp_path):
    with rig.stand(tmp_path) as stand, rig.start_fill(stand, tmp_path / "data") as fill:
        line = stand.line()
        rig.wait_until(lambda: "gas" in line.outputs_on, "the fill to start", timeout_s=60)
        port = os.open(line.site_table["scale"]["port"], os.O_RDWR | os.O_NOCTTY)
        termios.tcflow(port, termios.TCOOFF)
        os.close(port)
        done = fill.wait()
        assert line.outputs_on == frozenset()
    assert (done.returncode, done.json["outcome"]) == (1, "held")
    assert "scale_silent" in done.json["alarms"]


def test_a_port_that_fills_up_is_an_error(pty):
    assert "takes no more data" in run("-c", ASK_UNTIL_IT_FAILS, os.ttyname(pty)).stdout


def test_a_socket_that_reads_nothing_is_an_error():
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = f"socket://127.0.0.1:{server.getsockname()[1]}"
        assert "takes no more data" in run("-c", ASK_UNTIL_IT_FAILS, port).stdout
