"""The expected frames are worked from the makers' layouts, not taken from the stand-ins."""

import pytest

from controller.errors import InputError
from simulators.devices.modbus_scales import Flintec, Laumas
from simulators.devices.text_scales import AAndD, MtSics, Toledo, Yaohua
from simulators.plant.faults import Fault, FaultKind
from tests.simulators.devices.table import Table

TOLEDO = "02 2B 30 20 20 31 32 33 34 35 20 20 20 20 20 30 0D"


@pytest.mark.parametrize(
    ("kind", "kg", "options", "frame"),
    [
        (Toledo, 1234.5, {}, bytes.fromhex(TOLEDO + " 07")),
        (Toledo, 1234.5, {"checksum": "none"}, bytes.fromhex(TOLEDO)),
        (Toledo, 1234.5, {"checksum": "sum8"}, bytes.fromhex(TOLEDO + " 6C")),
        (Toledo, 999.9, {}, b"\x02+0   9999     0\r\x02"),
        (Toledo, 169.9, {}, b"\x02+0   1699     0\r\r"),
        (Toledo, 169.9, {"unit": "g", "checksum": "none"}, b"\x02(0!169900     0\r"),
        (AAndD, 123.4, {}, b"ST,GS,+00123.4kg\r\n"),
        (AAndD, -12.5, {"comma": True}, b"ST,GS,-00012,5kg\r\n"),
        (AAndD, 123.4, {"form": "short"}, b"ST,+000123.4 kg\r\n"),
        (Yaohua, 1234.5, {}, bytes.fromhex("02 2B 30 31 32 33 34 35 31 31 42 03")),
        (Yaohua, -12.5, {}, bytes.fromhex("02 2D 30 30 30 31 32 35 31 31 41 03")),
        (Yaohua, 1234.5, {"frame": "reversed"}, b"=5.432100"),
        (Yaohua, -1.0, {"frame": "forward"}, b"=-00001.0"),
        (Yaohua, 413.9, {"frame": "a12"}, b"WG00413.9kg3D\r\n"),
    ],
)
def test_streamed_frame(kind, kg, options, frame):
    assert Table(kind, kg, **options).wait(0.05) == frame


@pytest.mark.parametrize(
    ("kind", "options", "frame"),
    [
        (AAndD, {}, b"OL,GS,+     . kg\r\n"),
        (AAndD, {"form": "short"}, b"OL,+999999.9 kg\r\n"),
        (Yaohua, {"frame": "a12"}, b"         OL23\r\n"),
        (Toledo, {}, bytes.fromhex("02 2B 34 20 20 33 30 30 31 30 20 20 20 20 20 30 0D 0E")),
    ],
)
def test_overload(kind, options, frame):
    assert Table(kind, 3001.0, **options).wait(2) == frame


@pytest.mark.parametrize(
    ("kg", "unit", "line"),
    [
        (1234.5, "kg", "S S     1234.5 kg\r\n"),
        (-12.5, "kg", "S S      -12.5 kg\r\n"),
        (1234.5, "t", "S S     1.2345 t\r\n"),
        (1234.5, "lb", "S S     2721.6 lb\r\n"),
        (1234.5, "lb:oz", "S S     2721:9 lb:oz\r\n"),
    ],
)
def test_sics_weight(kg, unit, line):
    assert Table(MtSics, kg, unit=unit).say(b"SI\r\n") == line


def test_sics_repeats_until_it_reboots_and_then_names_itself():
    table = Table(MtSics)
    assert table.say(b"sir\r\nSI") == "ES\r\n"
    assert table.say(b"R\r\n") == ""
    assert table.wait(1) == b"S S     1234.5 kg\r\n"
    table.device.reboot()
    assert table.device.silent
    assert table.wait(3).startswith(b"I4 A ")


def test_a_toledo_obeys_letters_in_any_text():
    table = Table(Toledo)
    table.say(b"ATZ")
    assert table.device.tampered == ["T", "Z"]
    assert table.wait(2)[4:10] == b"     0"


def test_laumas_sends_magnitudes_with_the_sign_in_its_status():
    request = "01 03 00 06 00 08 A4 0D"
    assert Table(Laumas).rtu(request) == (
        "01 03 10 08 00 00 00 30 39 00 00 30 39 00 00 00 00 00 09 18 52"
    )
    table = Table(Laumas, 1500.0)
    table.plant.inject(Fault(FaultKind.SCALE_TARED))
    table.plant.transfer(-12.5)
    table.wait(10)
    assert table.rtu(request).startswith("01 03 10 0D 00 00 00 3A 1B 00 00 00 7D 00 00 00 00 00 09")
    assert table.ask(3, 0, 33) == 3


def test_flintec_in_either_word_order():
    request = "01 03 00 00 00 03 05 CB"
    assert Table(Flintec).rtu(request) == "01 03 06 00 00 30 39 00 02 7F B9"
    assert Table(Flintec, word_order="low-first").rtu(request).startswith("01 03 06 30 39 00 00")


@pytest.mark.parametrize("options", [{"unit": "stone"}, {"colour": "red"}, {"baudrate": "fast"}])
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Table(MtSics, **options)
