import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.link.modbus import Expected, find_rtu, find_tcp, to_number, to_words
from drivers.maps import Value
from drivers.readings import Quality
from drivers.scales.registers import layout
from drivers.settings import ScaleSettings

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
TOTAL = bytes.fromhex("01 03 04 46 3B 80 00 FF 76")
TOTAL_OVER_TCP = bytes.fromhex("00 07 00 00 00 07") + TOTAL[:-2]
TWO_REGISTERS = Expected(b"\x03\x04", 6)
MAP = {
    "weight": {"address": 10, "type": "float32"},
    "status": {"address": 12, "valid": [0], "fault": [1], "over_range": [2], "motion": 3},
}


def decoder(driver, **keys):
    settings = ScaleSettings(driver=driver, port="x", capacity_kg=3000, division_kg=0.1, **keys)
    return layout(settings)


@seeded
@given(before=st.binary(max_size=80), after=st.binary(max_size=20))
def test_a_reply_is_found_among_rubbish(before, after):
    assert find_rtu(before + TOTAL + after, 1, TWO_REGISTERS) == [TOTAL[1:-2]]
    assert find_tcp(before + TOTAL_OVER_TCP + after, 7, 1, TWO_REGISTERS) == [TOTAL[1:-2]]


@seeded
@given(pieces=st.lists(st.sampled_from([TOTAL, TOTAL[:4], TOTAL[4:]]) | st.binary(max_size=9)))
def test_any_split_gives_the_same_replies(pieces):
    """The bus looks at all that it has heard after each piece."""
    whole = find_rtu(b"".join(pieces), 1, TWO_REGISTERS)
    for count in range(len(pieces)):
        so_far = find_rtu(b"".join(pieces[:count]), 1, TWO_REGISTERS)
        assert so_far == whole[: len(so_far)]


def test_no_part_of_a_reply_is_a_reply():
    assert not any(find_rtu(TOTAL[:n], 1, TWO_REGISTERS) for n in range(len(TOTAL)))
    assert not any(find_tcp(TOTAL_OVER_TCP[:n], 7, 1, TWO_REGISTERS) for n in range(13))


def test_a_reply_to_another_question_is_no_reply():
    assert not find_rtu(TOTAL, 2, TWO_REGISTERS)
    assert not find_rtu(TOTAL, 1, Expected(b"\x03\x10", 18))
    assert not find_tcp(TOTAL_OVER_TCP, 8, 1, TWO_REGISTERS)


def test_an_exception_is_a_reply():
    assert find_rtu(bytes.fromhex("01 83 02 C0 F1"), 1, TWO_REGISTERS) == [b"\x83\x02"]


@pytest.mark.parametrize(
    ("keys", "words", "number"),
    [
        ({"type": "float32"}, [0x463B, 0x8000], 12000),
        ({"type": "float32", "word_order": "low-first"}, [0, 0x43FA], 500),
        ({"type": "int32", "scale": 0.5}, [1, 0], 32768),
        ({"type": "uint16"}, [0xFFFF], 65535),
    ],
)
def test_numbers_both_ways(keys, words, number):
    assert to_number(words, Value(address=0, **keys)) == number
    assert to_words(number, Value(address=0, **keys)) == words


def test_a_setpoint_too_large_for_its_register_does_not_wrap():
    assert to_words(40000, Value(address=0, type="int16")) == [0x7FFF]


@pytest.mark.parametrize(
    ("index", "kg", "division"), [(0, 1200, 100), (6, 1200, 1), (7, 120, 0.5), (14, 1.2, 0.002)]
)
def test_laumas_counts_are_decimals_and_not_divisions(index, kg, division):
    weighing = decoder("laumas-modbus").decode([0x0880, 0, 1200, 0, 0, 0, 0, index])
    assert (weighing.value, weighing.division) == pytest.approx((-kg, division))


@pytest.mark.parametrize(
    ("driver", "words", "quality"),
    [
        ("laumas-modbus", [0x0801, 0, 5, 0, 5, 0, 0, 9], Quality.DEVICE_FAULT),
        ("laumas-modbus", [0x0808, 0, 5, 0, 5, 0, 0, 9], Quality.OVER_RANGE),
        ("flintec-modbus", [0, 5, 0x0000], Quality.DEVICE_FAULT),
        ("flintec-modbus", [0, 5, 0x4002], Quality.OVER_RANGE),
        ("flintec-modbus", [0, 5, 0xA002], Quality.DEVICE_FAULT),
        ("modbus", [0x42C8, 0, 0b0000], Quality.DEVICE_FAULT),
        ("modbus", [0x42C8, 0, 0b0011], Quality.DEVICE_FAULT),
        ("modbus", [0x42C8, 0, 0b0101], Quality.OVER_RANGE),
        ("modbus", [0xFFFF, 0xFFFF, 0b0001], Quality.DEVICE_FAULT),
        ("modbus", [0, 0x42C8, 0b0001], Quality.GARBLED),
        ("modbus", [0x42C8, 0, 0b1001], Quality.GOOD),
    ],
)
def test_status_bits(driver, words, quality):
    keys = {"map": MAP} if driver == "modbus" else {}
    assert decoder(driver, **keys).decode(words).quality is quality


@pytest.mark.parametrize("driver", ["laumas-modbus", "flintec-modbus", "modbus"])
@seeded
@given(raw=st.binary(min_size=16, max_size=16))
def test_any_registers_give_a_finite_weight_or_a_reason(driver, raw):
    span, _, decode = decoder(driver, **({"map": MAP} if driver == "modbus" else {}))
    weighing = decode(struct.unpack(">8H", raw)[: len(span)])
    assert abs(weighing.value) < float("inf")
    assert (weighing.quality is Quality.GOOD) != bool(weighing.detail)
