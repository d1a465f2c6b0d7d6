"""Whole first fills by the real `fuelctl fill`, judged by the plant's true mass.

A fill is mostly waiting, so several stands run at once.
"""

import contextlib
from dataclasses import replace

import pytest

from controller.certificate.render import certificate_html
from simulators.devices.catalog import ROLES, STAND_INS
from simulators.devices.quirks import Quirk
from simulators.live.setup import DeviceSetup, LineSetup
from simulators.plant.cases import draw
from simulators.plant.faults import FaultKind
from tests.system import rig
from tests.system.measure_crashes import finish, half_load, kill_at

# The aim is 6 g, which the fine valve's scatter passes in about one fill of 500. Real time cannot
# be seeded, so that limit would fail now and then. `pytest -s` prints each fill's error.
LIMIT_KG = 0.01


def on_bus(driver, unit_id):
    return DeviceSetup(driver, bus="rs485", settings={"unit_id": unit_id, "baudrate": 115_200})


def text(name, stream=True):
    return DeviceSetup("text", options={"format": name, "stream": stream})


PLAIN_ALICAT = DeviceSetup("alicat", options={"totaliser": False, "firmware": "8v17"})
STANDS = [
    LineSetup("sics", seed=21, scale="mt-sics", gas_meter=PLAIN_ALICAT, pressure_loop=True),
    LineSetup(
        "and",
        seed=33,
        scale=DeviceSetup("and", options={"form": "dini"}),
        gas_meter=DeviceSetup("modbus", options={"totaliser": False}),
        io=DeviceSetup("modbus", options={"image": "relays", "transmitter_module": True}),
    ),
    LineSetup(
        "yaohua",
        seed=14,
        scale=DeviceSetup("yaohua", "socket"),
        gas_meter=DeviceSetup("modbus", options={"totaliser": "in-parts"}),
    ),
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
    LineSetup(
        "loop_bronkhorst",
        seed=22,
        scale=text("pattern"),
        gas_meter="bronkhorst-modbus",
        io=DeviceSetup("modbus", options={"image": "registers"}),
        pressure_loop=True,
    ),
    LineSetup(
        "loop_analog", seed=31, scale=text("sma", False), gas_meter="analog", pressure_loop=True
    ),
    LineSetup(
        "rough_lines",
        seed=25,
        transmitter=False,
        scale=DeviceSetup("toledo", quirks=[Quirk.PARITY_BIT, Quirk.SPLIT, Quirk.MID_FRAME]),
        gas_meter=DeviceSetup("alicat", options={"unit": "Sm3"}, quirks=[Quirk.ECHO, Quirk.NULS]),
        io="beckhoff-bk9000",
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
    error_kg = line.true_kg - line.target_kg
    print(f"{line.name}: {line.true_kg:.4f} kg, {error_kg:+.4f} kg")
    wrong = [*done.json["alarms"], *(what for r in ROLES for what in line.device(r).tampered)]
    if abs(error_kg) > LIMIT_KG:
        wrong.append(f"true mass {error_kg:+.4f} kg from the target")
    if line.gas_setpoint_nlpm:
        wrong.append("the gas setpoint was left above zero")
    return wrong


def test_every_driver_is_among_the_stands():
    for role, drivers in STAND_INS.items():
        assert {setup.device(role).driver for setup in STANDS} == set(drivers)


@pytest.mark.lasts_s(105)
@rig.several_stands
@pytest.mark.parametrize("third", range(3))
def test_a_first_fill_is_accurate(tmp_path, third):
    wrong = fill_all(tmp_path, [replace(setup, **half_load()) for setup in STANDS[third::3]])
    assert not wrong, "\n".join(f"{name}: {what}" for name in wrong for what in wrong[name])


@pytest.mark.lasts_s(90)
@pytest.mark.timeout(600)
def test_one_fill_valve_and_a_coarse_slow_scale_in_a_draught(tmp_path):
    """The tolerance is five divisions. The leak check is kept short, since one that notices the
    draught goes on for four minutes to measure it."""
    valves = draw("bench", 1).valves
    plant = {
        "valves": {name: valves[name] for name in ("coarse", "gas", "vent")},
        "coarse_kg_per_s": 0.3,
        "division_kg": 0.02,
        "scale_period_s": 0.5,
        "two_poles": True,
        "filter_s": 0.8,
        "noise_at_rest_kg": 0.005,
        "noise_in_flow_kg": 0.01,
        "draught_kg": 0.009,
        "draught_s": 3,
        "stated": {"scale_delay_s": 2.0},
    }
    recipe = {"tolerance_percent": 1, "leak_check_s": 4}
    setup = LineSetup(scale="toledo", fine=False, target_kg=10, recipe=recipe, plant=plant)
    with rig.stand(tmp_path, setup) as stand, rig.start_fill(stand, tmp_path / "data") as fill:
        done, line = fill.wait(570), stand.line()
        rig.wait_until(lambda: not line.outputs_on, "all outputs off")
        true_kg = line.true_kg
        assert set(line.site_table["io"]["outputs"]) == {"coarse", "gas", "vent"}
    print(f"one valve: {true_kg:.4f} kg")
    assert (done.returncode, done.json["alarms"]) == (0, []), done.stderr
    assert true_kg == pytest.approx(10, rel=0.006)
    assert "cannot be shut" in " ".join(done.stderr.split())


@pytest.mark.lasts_s(110)
def test_with_no_totaliser_a_killed_fill_ends_within_its_stated_doubt(tmp_path):
    setup = LineSetup(scale=text("ohaus"), gas_meter=PLAIN_ALICAT, **half_load(leak_check_s=1))
    with rig.stand(tmp_path, setup) as stand:
        kill_at(stand, tmp_path / "data", 4, FaultKind.CONTROLLER_KILLED, resume=False)
        result = finish(stand, tmp_path / "data")
        true_kg = stand.line().true_kg
    print(
        f"killed: {true_kg:.4f} kg, {result['delivered_kg']:.4f} ± {result['uncertainty_kg']:.4f}"
    )
    assert true_kg == pytest.approx(result["delivered_kg"], abs=result["uncertainty_kg"])
    assert true_kg == pytest.approx(10, abs=LIMIT_KG)
    assert result["estimated_gas_kg"] > 0
    # The site file does not say that the meter has no totaliser.
    assert "Gas flow integration" in certificate_html(tmp_path / "data", result["id"])
