import pytest

from simulators.devices.alicat import AlicatAscii, AlicatRegisters
from simulators.devices.modbus_meters import BronkhorstMeter
from simulators.plant.faults import Fault, FaultKind
from tests.simulators.devices.table import Table

BRONKHORST_COUNTER = "01 03 E8 08 00 02 70 69"
TWELVE_THOUSAND = "01 03 04 46 3B 80 00 FF 76"


@pytest.mark.parametrize(
    ("kind", "unit", "total"),
    [
        (AlicatAscii, "SL", 12_000 / 0.9161),
        (AlicatAscii, "NL", 12_000),
        (AlicatAscii, "Sm3", 12 / 0.9161),
        (BronkhorstMeter, "ls", 12_000 / 0.9318),
        (BronkhorstMeter, "m3n", 12),
    ],
)
def test_each_unit_has_its_own_reference_temperature(kind, unit, total):
    assert Table(kind, unit=unit).device.total == pytest.approx(total, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "tail"),
    [
        ({}, ["+000.00", "+000.00", "+000012000.0", "N2"]),
        ({"controller": False}, ["+000.00", "+000012000.0", "N2"]),
        ({"totaliser": False, "gas": "argon"}, ["+000.00", "+000.00", "Ar"]),
    ],
)
def test_alicat_frame_matches_its_layout_table(options, tail):
    table = Table(AlicatAscii, unit="NL", **options)
    frame = table.say(b"A\r").split()
    assert frame[4:] == tail
    columns = [row for row in table.say(b"A??D*\r").split("\r")[1:-1] if "*" not in row]
    assert len(columns) == len(frame)


def test_alicat_answers_only_to_its_letter_and_refuses_with_a_question_mark():
    table = Table(AlicatAscii, unit_id="B")
    assert table.say(b"A\r") == ""
    assert table.say(b"bnonsense\r") == "?\r"


def test_alicat_setpoint_is_in_its_own_litres_and_ignored_when_analog():
    table = Table(AlicatAscii)
    assert "+250.00" in table.say(b"AS250.0\r")
    assert table.plant.gas_setpoint_nlpm == pytest.approx(250 * 0.9161, rel=1e-4)
    assert "+250.00" not in Table(AlicatAscii, analog_setpoint=True).say(b"AS250.0\r")


def test_alicat_remembers_missed_flow_until_its_total_is_reset():
    table = Table(AlicatAscii)
    table.plant.inject(Fault(FaultKind.GAS_METER_OVER_RANGE, duration_s=1))
    table.wait(0.9)
    assert table.say(b"A\r").endswith("N2 MOV TMF\r")
    table.wait(1)
    assert table.say(b"A\r").endswith("N2 TMF\r")
    assert table.say(b"AT\r").endswith("+000000000.0     N2\r")


def test_alicat_modbus():
    table = Table(AlicatRegisters, unit="NL")
    assert table.rtu("01 03 04 BC 00 02 04 DF") == TWELVE_THOUSAND
    table.rtu("01 10 03 F1 00 02 04 43 FA 00 00 1C 62")
    assert table.plant.gas_setpoint_nlpm == 500
    table.rtu("01 10 03 E7 00 02 04 00 05 00 00 B8 F0")
    assert table.device.total == 0


def test_alicat_unused_slot_is_nan_on_rtu_and_an_exception_on_tcp():
    table = Table(AlicatRegisters, totaliser=False)
    assert table.ask(3, 1212, 2) == b"\xff" * 4
    table.device.over_tcp = True
    assert table.ask(3, 1212, 2) == 2


def test_bronkhorst():
    table = Table(BronkhorstMeter)
    assert table.rtu(BRONKHORST_COUNTER) == TWELVE_THOUSAND
    assert table.ask(3, 0x81F8, 4) == b"ln/min\0\0"
    table.rtu("01 10 A1 18 00 02 04 43 7A 00 00 32 CF")
    assert table.plant.gas_setpoint_nlpm == 250
    assert table.ask(3, 0x0021, 1) == (8000).to_bytes(2)
    table.ask(6, 0x0E68, 4)
    assert table.ask(3, 0x0D08, 1) == bytes(2)


def test_a_reboot_loses_total_and_setpoint():
    table = Table(AlicatAscii)
    table.say(b"AS100\r")
    table.device.reboot()
    table.wait(2)
    assert (table.device.total, table.plant.gas_setpoint_nlpm) == (0, 0)
