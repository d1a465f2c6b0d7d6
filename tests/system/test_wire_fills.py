"""Whole first fills by the real `fuelctl fill`, judged by the plant's true mass.

A fill is mostly waiting, so each test runs several stands at once.
"""

import contextlib

from simulators.devices.catalog import ROLES, STAND_INS
from simulators.devices.quirks import Quirk
from simulators.live.setup import DeviceSetup, LineSetup
from tests.system import rig

pytestmark = rig.several_stands

# The aim is 0.03 %, which the fine valve's scatter passes in about one fill of 500. Real time
# cannot be seeded, so that limit would fail now and then. `pytest -s` prints each fill's error.
LIMIT_PERCENT = 0.05
# The coarse valve's scatter of 20 ms is 0.055 % of this load, so it can only be held to tolerance.
COARSE_ONLY_LIMIT_PERCENT = 0.3


def on_bus(driver, unit_id):
    return DeviceSetup(driver, bus="rs485", settings={"unit_id": unit_id, "baudrate": 115_200})


EVERY_DRIVER = [
    LineSetup("sics", seed=11, scale="mt-sics", gas_meter="bronkhorst-modbus"),
    LineSetup("toledo", seed=12, scale="toledo", gas_meter="alicat", io="beckhoff-bk9000"),
    LineSetup("and", seed=13, scale="and", gas_meter="alicat-modbus", io="modbus"),
    LineSetup("yaohua", seed=14, scale=DeviceSetup("yaohua", "socket"), gas_meter="modbus"),
    LineSetup(
        "laumas",
        seed=15,
        scale=DeviceSetup("laumas-modbus", "socket"),
        gas_meter=DeviceSetup("bronkhorst-modbus", "tcp", options={"unit": "ls"}),
        limit_switches=True,
    ),
    LineSetup(
        "flintec",
        seed=16,
        scale=DeviceSetup("flintec-modbus", "tcp"),
        gas_meter=DeviceSetup("alicat-modbus", "tcp"),
    ),
    LineSetup(
        "one_bus",
        seed=17,
        scale=on_bus("modbus", 1),
        gas_meter=on_bus("bronkhorst-modbus", 2),
        io=on_bus("modbus", 3),
    ),
]

OTHER_STANDS = [
    LineSetup("loop_alicat", seed=21, pressure_loop=True),
    LineSetup("loop_bronkhorst", seed=22, gas_meter="bronkhorst-modbus", pressure_loop=True),
    LineSetup("no_fine", seed=23, fine=False),
    LineSetup("no_transmitter", seed=24, transmitter=False),
    LineSetup(
        "rough_lines",
        seed=25,
        scale=DeviceSetup("toledo", quirks=[Quirk.PARITY_BIT, Quirk.SPLIT, Quirk.MID_FRAME]),
        gas_meter=DeviceSetup("alicat", options={"unit": "Sm3"}, quirks=[Quirk.ECHO, Quirk.NULS]),
    ),
]


def fill_all(tmp_path, setups):
    """What is wrong with each fill, by its line's name."""
    with contextlib.ExitStack() as stack:
        runs = []
        for setup in setups:
            stand = stack.enter_context(rig.stand(tmp_path / setup.name, setup))
            fill = stack.enter_context(rig.start_fill(stand, tmp_path / setup.name / "data"))
            runs.append((stand.line(), fill))
            wait_for_start(*runs[-1])
        found = {line.name: complaints(line, fill.wait(240)) for line, fill in runs}
    return {name: wrong for name, wrong in found.items() if wrong}


def wait_for_start(line, fill):
    """One start-up at a time: loading Python takes more of the CPU than a fill does."""
    rig.wait_until(lambda: line.output_log or fill.popen.poll() is not None, "the fill to start")


def complaints(line, done):
    if done.returncode != 0:
        return [done.stderr[-1500:]]
    rig.wait_until(lambda: not line.outputs_on, "all outputs off")
    error_percent = (line.true_kg / line.target_kg - 1) * 100
    print(f"{line.name}: {line.true_kg:.4f} kg, {error_percent:+.4f} %")
    wrong = [*done.json["alarms"], *(what for r in ROLES for what in line.device(r).tampered)]
    if abs(error_percent) > (LIMIT_PERCENT if line.spec.has_fine else COARSE_ONLY_LIMIT_PERCENT):
        wrong.append(f"true mass {error_percent:+.4f} % from the target")
    if line.gas_setpoint_nlpm:
        wrong.append("the gas setpoint was left above zero")
    return wrong


def test_every_driver_loads_20_kg_accurately(tmp_path):
    for role, drivers in STAND_INS.items():
        assert {setup.device(role).driver for setup in EVERY_DRIVER} == set(drivers)
    assert fill_all(tmp_path, EVERY_DRIVER) == {}


def test_so_do_stands_that_are_built_otherwise(tmp_path):
    assert fill_all(tmp_path, OTHER_STANDS) == {}
