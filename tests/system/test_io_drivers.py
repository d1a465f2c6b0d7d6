import asyncio
import sys

import pytest

from drivers.factory import DriverFactory
from drivers.readings import Quality
from drivers.settings.io_block import NO_WATCHDOG, IoSettings
from simulators.live.setup import DeviceSetup, LineSetup
from simulators.plant.faults import FaultKind
from tests.system import rig
from tests.system.instruments import Watched, driver, in_a_loop, until

OFF, VENT, GAS = frozenset(), frozenset({"vent"}), frozenset({"gas"})
BLOCKS = {
    "wago": DeviceSetup("wago-750"),
    "older_wago": DeviceSetup("wago-750", options={"older": True, "outputs_return": True}),
    "beckhoff": DeviceSetup("beckhoff-bk9000", options={"outputs_return": True}),
    "plain_beckhoff": DeviceSetup("beckhoff-bk9000"),
    "generic": DeviceSetup("modbus"),
    "generic_rtu": DeviceSetup("modbus", "pty", quirks={"echo"}),
}
HOLD_THE_VENT_OPEN = """
import asyncio, sys
from drivers.factory import DriverFactory
from drivers.settings.io_block import IoSettings
async def main():
    io = DriverFactory().io(IoSettings.model_validate_json(sys.argv[1]))
    await io.connect()
    await io.arm()
    for _ in range(3000):
        io.demand(frozenset({"vent"}))
        await asyncio.sleep(0.01)
asyncio.run(main())
"""


def on_blocks(*names):
    """Runs the test on these blocks side by side, one to a line."""

    def decorate(check):
        async def test(tmp_path):
            lines = [LineSetup(name, io=BLOCKS[name]) for name in names]
            with rig.stand(tmp_path, *lines) as stand:
                await asyncio.gather(*map(check, stand.lines.values()))

        return in_a_loop(test)

    return decorate


async def opened(io, line, valves):
    """As the core does it: all off until the block reads good."""
    io.wanted = OFF
    await io.next(count=2)
    assert line.outputs_on <= valves | VENT
    io.wanted = valves
    await until(lambda: valves == io.readings[-1].outputs_on, f"{valves} to read back")
    assert valves <= line.outputs_on


@on_blocks(*BLOCKS)
async def test_only_the_scan_feeds_the_watchdog_and_every_trip_is_cleared(line):
    device = line.device("io")
    async with Watched(driver(line, "io")) as io:
        assert (await io.next()).inputs_on == {"estop_ok", "permissive"}
        assert (device.watchdog, line.output_log) == ("stopped", [])
        await io.device.arm()
        for _ in range(3):
            await opened(io, line, VENT)
            io.wanted = None  # the scan hangs, while the driver goes on reading
            await until(lambda: device.watchdog == "tripped", "the trip")
            io.wanted = VENT
            await io.next(Quality.DEVICE_FAULT, count=4)
            assert (device.watchdog, line.outputs_on) == ("tripped", OFF)
        await opened(io, line, VENT)
    assert line.outputs_on == OFF


@on_blocks("wago", "beckhoff")
async def test_a_new_process_takes_over_from_killed_ones(line):
    table = IoSettings(**line.site_table["io"]).model_dump_json()
    for _ in range(2):
        child = await asyncio.create_subprocess_exec(
            sys.executable, "-c", HOLD_THE_VENT_OPEN, table
        )
        try:
            await until(lambda: line.outputs_on == VENT, "the vent to open", 30)
        finally:
            child.kill()
            await child.wait()
        await until(lambda: line.device("io").watchdog == "tripped", "the trip")
    async with Watched(driver(line, "io", watchdog_s=1.0)) as io:
        await io.next(Quality.DEVICE_FAULT)
        await io.device.arm()
        assert (line.device("io").watchdog, line.outputs_on) == ("running", OFF)
        await opened(io, line, VENT)


@on_blocks("wago", "plain_beckhoff")
async def test_nothing_opens_again_by_itself_after_a_reboot_or_a_lost_link(line):
    device = line.device("io")
    async with Watched(driver(line, "io")) as io:
        await io.device.arm()
        for mishap in (device.reboot, lambda: (device.unplug(), device.replug())):
            await opened(io, line, VENT)
            assert device.watchdog == "running"
            mishap()
            await io.next(Quality.DEVICE_FAULT, count=3)
            await until(lambda: line.outputs_on == OFF, "all off")
            await io.next(Quality.DEVICE_FAULT, count=5)
            assert line.outputs_on == OFF


@on_blocks("wago", "generic_rtu")
async def test_a_lost_frame_trips_nothing_and_inputs_are_seen(line):
    async with Watched(driver(line, "io")) as io:
        await io.device.arm()
        await opened(io, line, VENT)
        for _ in range(4):
            line.inject(FaultKind.FRAME_LOST)
            await io.next(count=7)
        assert io.readings == io.good
        assert line.outputs_on == VENT
        assert io.readings[-1].pressure_kpa_gauge == pytest.approx(0, abs=2)
        line.inject(FaultKind.EMERGENCY_STOP)
        line.inject(FaultKind.TRANSMITTER_FAILED)
        await until(lambda: "estop_ok" not in io.readings[-1].inputs_on, "the stop")
        await until(lambda: io.readings[-1].pressure_kpa_gauge is None, "no pressure")


@in_a_loop
async def test_two_lines_share_a_block_and_both_must_feed_it(tmp_path):
    with rig.stand(tmp_path) as stand:
        line, factory = stand.line(), DriverFactory()
        first = driver(line, "io", factory, outputs={"coarse": 0, "isolation": 2, "gas": 3})
        second = driver(line, "io", factory, outputs={"coarse": 9, "isolation": 10, "gas": 4})
        async with Watched(second) as two:
            async with Watched(first) as one:
                await asyncio.gather(first.arm(), second.arm())
                one.wanted = two.wanted = GAS
                await until(lambda: line.outputs_on == GAS | VENT, "both lines' outputs")
                two.wanted = None
                await until(lambda: line.outputs_on == OFF, "the trip")
                await one.next(Quality.DEVICE_FAULT)
                one.wanted = two.wanted = OFF
                await one.next()
                one.wanted = two.wanted = GAS
                await until(lambda: line.outputs_on == GAS | VENT, "both again")
            await until(lambda: line.outputs_on == VENT, "only the second line's")
            assert (await two.next(count=20)).outputs_on == GAS
        assert line.outputs_on == OFF


@in_a_loop
async def test_with_no_watchdog_a_hung_scan_still_shuts_the_valves(tmp_path):
    with rig.stand(tmp_path, io="modbus") as stand:
        line = stand.line()
        async with Watched(driver(line, "io", watchdog=None, no_watchdog=NO_WATCHDOG)) as io:
            await io.device.arm()
            await opened(io, line, VENT)
            io.wanted = None
            await until(lambda: line.outputs_on == OFF, "all off")
            assert line.device("io").watchdog == "stopped"
