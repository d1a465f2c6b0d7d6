"""Clients that we did not write read the stand-ins, so that no error is shared with our drivers."""

import asyncio
import re
import shutil
import subprocess

import alicat
import pytest
from pyhoff import devices

from simulators.live.setup import DeviceSetup
from simulators.plant.faults import FaultKind
from tests.system import rig

needs_mbpoll = pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")
STILL = {"noise_at_rest_kg": 0.0}


def mbpoll(table, address, kind, count=1, unit_id=1):
    if table["port"].startswith("tcp://"):
        link = ["-p", table["port"].rpartition(":")[2], "127.0.0.1"]
    else:
        link = ["-m", "rtu", "-P", "none", "-b", table["baudrate"], table["port"]]
    words = [
        "-1",
        "-0",
        "-B",
        "-o",
        5,
        "-a",
        unit_id,
        "-t",
        kind,
        "-r",
        address,
        "-c",
        count,
        *link,
    ]
    done = subprocess.run(["mbpoll", *map(str, words)], capture_output=True, text=True, check=True)
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)]


@needs_mbpoll
@pytest.mark.parametrize("link", ["pty", "tcp"])
def test_mbpoll_reads_a_scale_and_a_meter_that_share_a_port(tmp_path, link):
    scale = DeviceSetup("laumas-modbus", link, "one", {"unit_id": 1})
    meter = DeviceSetup("bronkhorst-modbus", link, "one", {"unit_id": 2})
    with rig.stand(tmp_path, scale=scale, gas_meter=meter, plant=STILL) as stand:
        line = stand.line()
        table = line.site_table["scale"]
        kg, litres = line.call(lambda plant: (plant.scale.kg, plant.meter.total_nl))
        assert mbpoll(table, 7, "4:int") == [round(kg * 1000)]
        assert mbpoll(table, 13, "4") == [14]  # kg, in steps of 0.002
        assert mbpoll(table, 0xE808, "4:float", unit_id=2) == [pytest.approx(litres, abs=0.02)]


@needs_mbpoll
def test_mbpoll_reads_flintec_alicat_and_wago(tmp_path):
    drivers = {"scale": "flintec-modbus", "gas_meter": "alicat-modbus"}
    with rig.stand(tmp_path, **drivers, plant=STILL) as stand:
        line = stand.line()
        tables = line.site_table
        kg, litres = line.call(lambda plant: (plant.scale.kg, plant.meter.total_nl))
        assert mbpoll(tables["scale"], 0, "4:int") == [round(kg * 1000)]
        total = mbpoll(tables["gas_meter"], 1212, "3:float")
        assert total == [pytest.approx(litres / 0.9161, rel=2e-4)]
        line.inject(FaultKind.EMERGENCY_STOP)
        assert mbpoll(tables["io"], 0, "1", count=2) == [0, 1]


def test_the_alicat_package_reads_and_sets_a_controller(tmp_path):
    async def converse(port):
        async with alicat.FlowController(port, timeout=5) as controller:
            await controller.set_flow_rate(120.0)
            before = await controller.get()
            await controller.reset_totalizer()
            return before, await controller.get()

    meter = DeviceSetup("alicat", options={"unit": "NL"})
    with rig.stand(tmp_path, gas_meter=meter) as stand:
        line = stand.line()
        litres = line.call(lambda plant: plant.meter.total_nl)
        pty = (stand.folder / line.site_table["gas_meter"]["port"]).resolve()
        before, after = asyncio.run(converse(str(pty)))
        assert line.gas_setpoint_nlpm == 120
    assert (before["gas"], before["setpoint"], before["control_point"]) == ("N2", 120, "mass flow")
    assert before["total flow"] == pytest.approx(litres, abs=0.01)
    assert after["total flow"] == 0


@pytest.mark.parametrize(
    ("driver", "coupler"), [("wago-750", devices.WAGO_750_352), ("beckhoff-bk9000", devices.BK9000)]
)
def test_pyhoff_arms_trips_and_clears_a_watchdog_twice(tmp_path, driver, coupler):
    with rig.stand(tmp_path, io=driver) as stand:
        line = stand.line()
        port = int(line.site_table["io"]["port"].rpartition(":")[2])
        for _ in range(2):
            block = coupler("127.0.0.1", port, watchdog=1)
            # Terminals given to the constructor would miss the WAGO's read-back offset.
            outputs, inputs = block.add_bus_terminals(devices.WAGO_750_530, devices.WAGO_750_1405)
            assert outputs.write_coil(3, True)
            assert line.outputs_on == {"isolation"}
            assert [outputs.read_coil(1), outputs.read_coil(3)] == [False, True]
            assert inputs.read_input(1) is True
            rig.wait_until(lambda: not line.outputs_on, "the watchdog")
            assert not outputs.write_coil(3, True)
            block.modbus.close()
