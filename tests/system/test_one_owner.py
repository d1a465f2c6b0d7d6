"""One controller owns a stand and its I/O block."""

import asyncio

import pytest

from controller.config.site import load_site
from controller.errors import InputError
from controller.runtime.ownership import claim_blocks
from controller.runtime.runtime import Runtime
from drivers.remote_io.rivals import is_fed_by_another
from drivers.settings.io_block import IoSettings
from simulators.live.setup import DeviceSetup, LineSetup
from tests.system import rig
from tests.system.instruments import Watched, driver, in_a_loop, until

ON_TCP = {
    "scale": DeviceSetup("laumas-modbus", "tcp"),
    "gas_meter": DeviceSetup("bronkhorst-modbus", "tcp"),
}
VENT = frozenset({"vent"})


def test_a_second_fill_from_another_folder_and_site_file_is_refused(tmp_path):
    with rig.stand(tmp_path, recipe={"leak_check_s": 120}, **ON_TCP) as stand:
        line, other = stand.line(), tmp_path / "other.toml"
        other.write_text(stand.site_path.read_text().replace("tcp://127.0.0.1", "tcp://localhost"))
        with rig.start_fill(stand, tmp_path / "data") as first:
            rig.wait_until(lambda: line.outputs_on, "the gas valve")
            given = ["--site", other, "--recipe", line.recipe_path, "--data", tmp_path / "new"]
            second = rig.fuelctl("fill", *given, "--yes")
            assert second.returncode == 2
            assert "another controller on this PC" in second.stderr
            assert (first.popen.poll(), line.device("io").watchdog) == (None, "running")
            assert "no earlier fill" in first.stderr
            first.kill()
        rig.wait_until(lambda: line.device("io").watchdog == "tripped", "the watchdog")


def test_a_block_under_two_names_is_refused_and_another_block_is_not():
    def block(port):
        wiring = {"outputs": {"coarse": 0}, "inputs": {"estop_ok": 0}}
        return IoSettings(driver="wago-750", port=f"tcp://{port}", **wiring)

    one, two = rig.free_port(), rig.free_port()
    with claim_blocks({"a": block(f"127.0.0.1:{one}"), "b": block(f"127.0.0.1:{one}")}):
        with claim_blocks({"c": block(f"127.0.0.1:{two}")}):
            pass
        twice = {"c": block(f"127.0.0.1:{two}"), "d": block(f"localhost:{two}")}
        with pytest.raises(InputError, match="one block under two names"), claim_blocks(twice):
            pass


@pytest.mark.parametrize("make", ["wago-750", "beckhoff-bk9000"])
@in_a_loop
async def test_a_block_that_another_pc_feeds_is_left_alone_until_that_stops(tmp_path, make):
    with rig.stand(tmp_path, io=make) as stand:
        line, site = stand.line(), load_site(stand.site_path)
        async with Watched(driver(line, "io", watchdog_s=1.0)) as other_pc:
            await other_pc.device.arm()
            other_pc.wanted = frozenset()
            with pytest.raises(InputError, match="another controller is working the block"):
                await Runtime(site, tmp_path / "data").__aenter__()
            assert line.device("io").watchdog == "running"
            other_pc.wanted = None
            await until(lambda: line.device("io").watchdog == "tripped", "the trip")
        async with Runtime(site, tmp_path / "data") as runtime:
            assert runtime.warnings == []


@in_a_loop
async def test_a_block_of_no_known_make_is_only_warned_of(tmp_path):
    with rig.stand(tmp_path, LineSetup(io="modbus")) as stand:
        line = stand.line()
        async with Watched(driver(line, "io")) as other_pc:
            await other_pc.device.arm()
            other_pc.wanted = frozenset()
            async with Runtime(load_site(stand.site_path), tmp_path / "data") as runtime:
                assert "valves may stay open" in runtime.warnings[0]


@in_a_loop
async def test_valves_that_our_own_crash_left_open_do_not_pass_for_a_rival(tmp_path):
    with rig.stand(tmp_path, io=DeviceSetup("wago-750", options={"watchdog": False})) as stand:
        line = stand.line()
        settings = IoSettings(**line.site_table["io"])
        async with Watched(driver(line, "io")) as io:
            await io.device.arm()
            io.wanted = VENT
            await until(lambda: line.outputs_on == VENT, "the vent")
            looks = (is_fed_by_another(settings, unless_open=ours) for ours in (True, False))
            assert await asyncio.gather(*looks) == [False, True]
