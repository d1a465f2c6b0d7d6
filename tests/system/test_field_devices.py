"""Drivers against stand-ins of the plainer, older and slower devices that crews own."""

import asyncio
import re
import tomllib
from pathlib import Path

import pytest

from drivers.factory import DriverFactory
from drivers.gas.mapped import BLOCK_TRIPPED
from drivers.readings import Quality
from drivers.settings.io_block import IoSettings
from simulators.devices.quirks import Quirk
from simulators.live.setup import DeviceSetup, LineSetup
from simulators.plant.faults import FaultKind
from tests.system import rig
from tests.system.instruments import Watched, driver, in_a_loop, refusal, settings_of, until

EXAMPLES = Path(__file__).parents[2] / "deploy" / "examples"
NO_TOTALISER = [
    DeviceSetup("alicat", options={"totaliser": False, "firmware": "8v17"}),
    DeviceSetup("alicat", options={"totaliser": False, "controller": False}),
    DeviceSetup("alicat-modbus", options={"totaliser": False}),
    DeviceSetup("alicat-modbus", options={"totaliser": False, "setpoint_readable": False}),
    DeviceSetup("bronkhorst-modbus", settings={"totaliser": False}, options={"counter": False}),
    DeviceSetup("modbus", options={"totaliser": False}),
    DeviceSetup("analog"),
]


async def on_each(tmp_path, role, setups, check, **keys):
    lines = [LineSetup(f"line{n}", **{role: setup}, **keys) for n, setup in enumerate(setups)]
    with rig.stand(tmp_path, *lines) as stand:
        await asyncio.gather(*map(check, stand.lines.values()))
        assert [what for line in stand.lines.values() for what in line.device(role).tampered] == []


def by_hand(line, *valves):
    line.call(lambda _: line.field.drive(frozenset(valves)))


def warmth(line):
    return 1 + line.site_table["gas_meter"]["reference_c"] / 273.15


@in_a_loop
async def test_text_scales_give_true_weights_on_a_dirty_line_and_no_overload_as_one(tmp_path):
    dirty = set(Quirk) - {Quirk.BACKLOG}
    formats = ["condec", "sma", "sartorius", "ohaus", "pattern"]
    setups = [DeviceSetup("text", options={"format": name}, quirks=dirty) for name in formats]
    setups += [DeviceSetup("text", options={"format": f, "stream": False}) for f in formats[1:]]
    setups += [DeviceSetup("text", options={"format": "sartorius", "unit": "g"})]
    setups += [DeviceSetup("text", options={"format": "ohaus", "stream": False, "command": "P"})]
    setups += [DeviceSetup("and", options={"form": "dini", "stream": on}) for on in (True, False)]
    setups += [DeviceSetup("and", options={"form": "short", "stream": False, "command": "Q"})]
    setups += [DeviceSetup("yaohua", options={"frame": "a12", "checked": False})]
    setups += [DeviceSetup("modbus", options={"byte_order": order}) for order in ("BADC", "DCBA")]
    setups += [DeviceSetup(name, options={"answer_s": 0.25}) for name in ("mt-sics", "modbus")]

    async def check(line):
        before_kg = line.call(lambda plant: plant.scale.kg)
        async with Watched(driver(line, "scale")) as scale:
            await scale.next(count=4)
            line.inject(FaultKind.SCALE_OVERLOAD)
            await scale.next(Quality.OVER_RANGE)
            line.clear()
            line.call(lambda plant: plant.transfer(-0.5))
            await until(lambda: scale.good[-1].kg < before_kg - 0.49, "the lighter tank")
        weights = [reading.kg - before_kg for reading in scale.good]
        assert min(weights) > -0.52 and max(weights) < 0.02, line.setup.scale

    await on_each(tmp_path, "scale", setups, check)


@in_a_loop
async def test_an_integrated_flow_comes_to_what_a_totaliser_counts(tmp_path):
    setups = [*NO_TOTALISER, DeviceSetup("modbus", options={"totaliser": "in-parts"})]
    setups += [DeviceSetup("bronkhorst-modbus", options={"flow_unit": "slm", "unit": "ls"})]

    async def check(line):
        def counted_l():
            return line.call(lambda plant: plant.meter.total_nl) * warmth(line)

        async with Watched(driver(line, "gas_meter")) as meter:
            first, before_l = await meter.next(), counted_l()
            by_hand(line, "gas", "isolation", "coarse")
            await until(lambda: counted_l() > before_l + 15, "gas to flow")
            by_hand(line)
            await until(lambda: meter.good[-1].flow_slpm == 0, "the flow to stop")
            last = await meter.next(count=2)
        # 0.8 L of nitrogen is 0.005 % of the bench's 20 kg.
        passed_l = counted_l() - before_l
        assert last.total_l - first.total_l == pytest.approx(passed_l, abs=0.8), line.setup
        inrush_slpm = 0.9 * line.spec.full_scale_slpm * line.spec.meter_gain * warmth(line)
        assert max(each.flow_slpm for each in meter.good) == pytest.approx(inrush_slpm, rel=0.01)

    await on_each(tmp_path, "gas_meter", setups, check)


@in_a_loop
async def test_no_setpoint_is_left_with_a_meter_that_controls_pressure(tmp_path):
    cases = {
        "line0": (DeviceSetup("alicat", options={"loop": "pressure"}), "loop to mass flow"),
        "line1": (DeviceSetup("bronkhorst-modbus", options={"control_function": 2}), "pressure"),
        "line2": (DeviceSetup("alicat-modbus", options={"loop": "pressure"}), None),
        "line3": (NO_TOTALISER[0], None),  # it would lock its keys if asked for its source
    }

    async def check(line):
        if complaint := cases[line.name][1]:
            assert complaint in await refusal(driver(line, "gas_meter"))
            return
        async with Watched(driver(line, "gas_meter")) as meter:
            by_hand(line, "gas", "vent")
            meter.wanted = 50.0
            await until(lambda: line.gas_setpoint_nlpm, "the setpoint")
            if line.name == "line2":
                assert "mass flow" in (await meter.next(Quality.MISMATCH)).detail
                await until(lambda: line.gas_setpoint_nlpm == 0, "its valve to be shut")

    setups = [setup for setup, _ in cases.values()]
    await on_each(tmp_path, "gas_meter", setups, check, pressure_loop=True)


@in_a_loop
async def test_an_analogue_meter_shares_the_block_but_never_keeps_its_watchdog_alive(tmp_path):
    async def check(line):
        factory, block = DriverFactory(), line.device("io")
        devices = driver(line, "gas_meter", factory), driver(line, "io", factory)
        async with Watched(devices[0]) as meter, Watched(devices[1]) as io:
            await io.device.arm()
            io.wanted, meter.wanted = frozenset({"vent"}), 42.0
            await until(lambda: line.gas_setpoint_nlpm == pytest.approx(42, abs=0.1), "setpoint")
            io.wanted = meter.wanted = None
            await until(lambda: block.watchdog == "tripped", "the trip")
            assert (line.gas_setpoint_nlpm, line.outputs_on) == (0, frozenset())
            await io.die()
            await meter.die()
            # As after a kill: the next controller finds the block still tripped.
            factory = DriverFactory()
            again = driver(line, "gas_meter", factory), driver(line, "io", factory)
            async with Watched(again[0]) as meter, Watched(again[1]) as io:
                assert (await meter.next(Quality.DEVICE_FAULT)).detail == BLOCK_TRIPPED
                await io.device.arm()
                io.wanted = frozenset()
                assert (await meter.next()).total_l == 0
                line.inject(FaultKind.GAS_METER_SILENT)  # a cut wire
                await meter.next(Quality.DEVICE_FAULT, count=3)

    blocks = ["wago-750", "beckhoff-bk9000", "modbus"]
    await on_each(tmp_path, "io", blocks, check, gas_meter="analog", pressure_loop=True)


@in_a_loop
async def test_a_cut_wire_or_a_clamped_input_is_no_pressure(tmp_path):
    setups = [DeviceSetup(name) for name in ("wago-750", "beckhoff-bk9000", "modbus")]
    setups += [DeviceSetup("modbus", options={"transmitter_module": True})]
    # Site files from before there were fault bits, on modules with and without them.
    plain = {"pressure": {"address": 0, "raw": [0, 32767], "kpa_gauge": [0, 250]}}
    setups += [
        DeviceSetup("wago-750", settings=plain, options={"status_bits": on}) for on in (True, False)
    ]

    async def check(line):
        def kpa():
            return io.good[-1].pressure_kpa_gauge

        def steady():
            return kpa() == pytest.approx(line.call(lambda plant: plant.tank.kpa_gauge), abs=0.5)

        async with Watched(driver(line, "io")) as io:
            await io.next()
            by_hand(line, "gas")
            await until(lambda: (kpa() or 0) > 20, "some pressure")
            by_hand(line)
            await io.next(count=25)
            await until(steady, "the true pressure")
            line.inject(FaultKind.TRANSMITTER_FAILED)
            await until(lambda: kpa() is None, "no pressure")
            assert (await io.next(count=15)).pressure_kpa_gauge is None
            line.clear()
            await until(steady, "the mended wire")
            by_hand(line, "gas")
            await until(lambda: kpa() is None, "the top of its range")
        risen = [each.pressure_kpa_gauge for each in io.good if each.pressure_kpa_gauge is not None]
        assert min(risen[next(n for n, value in enumerate(risen) if value > 20) :]) > 15

    roomy = {"transmitter_span_kpa": 250, "tank_l": 32}
    await on_each(tmp_path, "io", setups, check, plant=roomy)


@in_a_loop
async def test_relay_modules_bits_in_registers_and_slow_blocks(tmp_path):
    setups = [DeviceSetup("modbus", options={"image": image}) for image in ("relays", "registers")]
    setups += [DeviceSetup("modbus", "pty", options={"image": "relays"})]
    setups += [DeviceSetup("wago-750", options={"answer_s": 0.13})]

    async def check(line):
        # The stand-in's input 0 is on, and its input 2, `coarse_open`, is off.
        keys = {"inputs": {"estop_ok": 2}, "permissives": {"gas_is_shut": 9}}
        if line.site_table["io"]["driver"] == "wago-750":
            text = await refusal(driver(line, "io"))
            assert "too slow" in text
            keys["watchdog_s"] = float(re.search(r"set watchdog_s = ([\d.]+)", text)[1])
        async with Watched(driver(line, "io", **keys)) as io:
            assert (await io.next()).inputs_on == {"gas_is_shut"}
            await io.device.arm()
            io.wanted = frozenset()
            await io.next(count=2)
            io.wanted = frozenset({"fine", "vent"})
            await until(lambda: io.readings[-1].outputs_on == io.wanted, "the read-back")
            await io.next(count=5)
            assert line.outputs_on == io.wanted
        assert line.outputs_on == frozenset()

    await on_each(tmp_path, "io", setups, check)


@pytest.mark.parametrize("example", ["flight", "water"])
@in_a_loop
async def test_the_shipped_examples_work_and_show_a_cut_wire(tmp_path, example):
    """With nothing changed but their ports."""
    tables = tomllib.loads((EXAMPLES / example / "site.toml").read_text(encoding="utf-8"))["lines"]
    cases = {"water": "bench", "oxidizer": "n2o4", "fuel": "udmh"}
    roles = ("scale", "gas_meter", "io")
    lines = [
        LineSetup(name, cases[name], **{role: table[role]["driver"] for role in roles})
        for name, table in tables.items()
    ]

    async def check(line, role):
        table = tables[line.name][role] | {"port": line.site_table[role]["port"]}
        settings = type(settings_of(line, role))(**table)
        assert settings.warnings() == []
        async with Watched(DriverFactory().device(settings)) as device:
            reading = await device.next()
            if isinstance(settings, IoSettings):
                assert reading.pressure_kpa_gauge == pytest.approx(0, abs=2)
                assert reading.inputs_on == set(settings.input_bits) - {"isolation_open"}
                line.inject(FaultKind.TRANSMITTER_FAILED)
                await until(lambda: device.good[-1].pressure_kpa_gauge is None, "no pressure")

    with rig.stand(tmp_path, *lines) as stand:
        pairs = [(line, role) for line in stand.lines.values() for role in roles]
        await asyncio.gather(*(check(*pair) for pair in pairs))
