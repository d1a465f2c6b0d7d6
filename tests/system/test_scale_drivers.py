"""Each test runs its scales side by side, one to a line."""

import asyncio

import pytest

from drivers.factory import DriverFactory
from drivers.readings import Quality
from simulators.devices.quirks import Quirk
from simulators.live.setup import DeviceSetup, LineSetup
from simulators.plant.faults import FaultKind
from tests.system import rig
from tests.system.instruments import Watched, driver, in_a_loop, refusal

TEXT = [
    ("mt-sics", {}),
    ("and", {}),
    *(("toledo", {"checksum": checksum}) for checksum in ("standard", "none", "sum8")),
    *(("yaohua", {"frame": frame}) for frame in ("xor", "reversed", "forward", "a12")),
]
MODBUS = ["laumas-modbus", "flintec-modbus", "modbus"]


def scales(tmp_path, setups):
    lines = [LineSetup(name=f"line{n}", scale=setup) for n, setup in enumerate(setups)]
    return rig.stand(tmp_path, *lines)


def is_true(line, kg):
    return kg == pytest.approx(line.call(lambda plant: plant.scale.kg), abs=0.01)


async def on_each(stand, check):
    await asyncio.gather(*(check(line) for line in stand.lines.values()))
    assert not any(line.device("scale").tampered for line in stand.lines.values())


@in_a_loop
async def test_a_dirty_line_gives_no_wrong_weight(tmp_path):
    common = {Quirk.SPLIT, Quirk.NULS, Quirk.ECHO, Quirk.LATE_REPLY}
    setups = [DeviceSetup(name, settings=keys, quirks=set(Quirk)) for name, keys in TEXT]
    setups += [DeviceSetup(name, "socket", quirks=common) for name in MODBUS]
    setups += [DeviceSetup("and", options={"stream": False, "form": "short"}, quirks=common)]

    async def check(line):
        async with Watched(driver(line, "scale")) as scale:
            await scale.next(count=35)
        weights = [reading.kg for reading in scale.good]
        assert is_true(line, min(weights)) and is_true(line, max(weights)), line.setup.scale

    with scales(tmp_path, setups) as stand:
        await on_each(stand, check)


@in_a_loop
async def test_overload_reboot_and_a_pulled_adapter(tmp_path):
    setups = ["mt-sics", "and", "yaohua", "laumas-modbus", DeviceSetup("toledo", "socket")]
    setups += [DeviceSetup("flintec-modbus", "tcp"), DeviceSetup("modbus", "socket")]

    async def check(line):
        device = line.device("scale")
        async with Watched(driver(line, "scale")) as scale:
            line.inject(FaultKind.SCALE_OVERLOAD)
            await scale.next(Quality.OVER_RANGE)
            line.clear()
            await scale.next()
            device.unplug()
            assert "cannot be reached" in (text := await refusal(driver(line, "scale"))) or (
                "does not exist" in text
            )
            device.replug()
            await scale.next(count=3)
            device.reboot()
            await scale.next(count=3)
        assert all(is_true(line, reading.kg) for reading in scale.good), line.setup.scale

    with scales(tmp_path, setups) as stand:
        await on_each(stand, check)


@in_a_loop
async def test_other_units_are_converted_but_may_not_change(tmp_path):
    units = [("mt-sics", "lb:oz"), ("mt-sics", "g"), ("toledo", "lb"), ("and", "g")]
    units += [("laumas-modbus", "g")]

    async def check(line):
        assert "site file says unit" in await refusal(driver(line, "scale", unit="kg"))
        async with Watched(driver(line, "scale", unit=None)) as scale:
            await scale.next()
            line.device("scale").configure(unit="kg")
            assert "to kg" in (await scale.next(Quality.MISMATCH)).detail
        assert all(is_true(line, reading.kg) for reading in scale.good), line.setup.scale

    with scales(tmp_path, [DeviceSetup(n, options={"unit": unit}) for n, unit in units]) as stand:
        await on_each(stand, check)


@in_a_loop
async def test_a_wrong_setting_is_refused_with_its_likely_cause(tmp_path):
    cases = [
        ("laumas-modbus", {"division_kg": 0.001}, "division of 0.002 kg"),
        ("yaohua", {"division_kg": 1.0, "capacity_kg": 3000}, "check that it weighs in kg"),
        ("laumas-modbus", {"unit_id": 9}, "unit_id (9)"),
        ("mt-sics", {"division_kg": 0.0001}, "division of 0.001 kg"),
        ("mt-sics", {"baudrate": 2400}, "baud rate and parity (2400 8N1)"),
        ("flintec-modbus", {"word_order": "low-first"}, "word_order"),
        ("toledo", {"checksum": "sum8"}, 'checksum = "standard"'),
        ("yaohua", {"frame": "a12"}, 'frame = "xor"'),
        ("and", {"driver": "toledo"}, 'driver = "and"'),
    ]
    with scales(tmp_path, [name for name, _, _ in cases]) as stand:
        lines = list(stand.lines.values())
        devices = [
            driver(line, "scale", **case[1]) for line, case in zip(lines, cases, strict=True)
        ]
        texts = await asyncio.gather(*map(refusal, devices))
        for line, (_, _, cause), text in zip(lines, cases, texts, strict=True):
            assert cause in text
            assert line.site_table["scale"]["port"] in text


@in_a_loop
async def test_a_shared_port_serves_both_and_outlives_a_silent_device(tmp_path):
    def on_the_bus(name, unit_id):
        keys = {"unit_id": unit_id, "baudrate": 19200, "parity": "N"}
        return DeviceSetup(name, bus="rs485", settings=keys, quirks={Quirk.ECHO})

    setups = {"scale": on_the_bus("laumas-modbus", 1), "gas_meter": on_the_bus("alicat-modbus", 2)}
    with rig.stand(tmp_path, **setups) as stand:
        line, factory = stand.line(), DriverFactory()
        async with Watched(driver(line, "scale", factory)) as scale:
            async with Watched(driver(line, "gas_meter", factory)) as meter:
                await meter.next(count=2)
                assert "in use" in await refusal(driver(line, "scale"))
                line.inject(FaultKind.GAS_METER_SILENT)
                await scale.next(count=4)
                line.clear()
                await meter.next()
            assert is_true(line, (await scale.next()).kg)
