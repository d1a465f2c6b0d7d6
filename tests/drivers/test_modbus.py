import inspect
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymodbus.client.mixin import ModbusClientMixin
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from drivers.maps import Value
from drivers.readings import Quality
from drivers.scales.registers import layout
from drivers.settings.scale import ScaleSettings
from drivers.transport.map_reader import joined
from drivers.transport.modbus import find_rtu, find_tcp
from drivers.transport.register_numbers import to_number, to_words

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
TOTAL = bytes.fromhex("01 03 04 46 3B 80 00 FF 76")
TOTAL_WORDS = [0x463B, 0x8000]
TOTAL_OVER_TCP = bytes.fromhex("00 07 00 00 00 07") + TOTAL[:-2]
TWO_REGISTERS = (b"\x03\x04",)
ORDERS = {  # 1234.5
    "ABCD": [0x449A, 0x5000],
    "CDAB": [0x5000, 0x449A],
    "BADC": [0x9A44, 0x0050],
    "DCBA": [0x0050, 0x9A44],
}
MAP = {
    "weight": {"address": 10, "type": "float32"},
    "status": {"address": 12, "valid": [0], "fault": [1], "over_range": [2], "motion": 3},
}


def decoder(driver, **keys):
    settings = ScaleSettings(driver=driver, port="x", capacity_kg=3000, division_kg=0.1, **keys)
    places, decode = layout(settings)
    [block] = joined(places, 125)
    return lambda words: decode([block.pick(words, place) for place in places])


def words_of(replies):
    return [reply.registers for reply in replies]


@seeded
@given(before=st.binary(max_size=80), after=st.binary(max_size=20))
def test_a_reply_is_found_among_rubbish(before, after):
    assert words_of(find_rtu(before + TOTAL + after, 1, TWO_REGISTERS)) == [TOTAL_WORDS]
    assert words_of(find_tcp(before + TOTAL_OVER_TCP + after, 7, TWO_REGISTERS)) == [TOTAL_WORDS]


@seeded
@given(pieces=st.lists(st.sampled_from([TOTAL, TOTAL[:4], TOTAL[4:]]) | st.binary(max_size=9)))
def test_any_split_gives_the_same_replies(pieces):
    """The bus looks at all that it has heard after each piece."""
    whole = find_rtu(b"".join(pieces), 1, TWO_REGISTERS)
    for count in range(len(pieces)):
        so_far = find_rtu(b"".join(pieces[:count]), 1, TWO_REGISTERS)
        assert words_of(so_far) == words_of(whole[: len(so_far)])


def test_no_part_of_a_reply_is_a_reply():
    assert not any(find_rtu(TOTAL[:n], 1, TWO_REGISTERS) for n in range(len(TOTAL)))
    assert not any(find_tcp(TOTAL_OVER_TCP[:n], 7, TWO_REGISTERS) for n in range(13))


def test_a_reply_to_another_question_is_no_reply():
    assert not find_rtu(TOTAL, 2, TWO_REGISTERS)
    assert not find_rtu(TOTAL, 1, (b"\x03\x10",))
    assert not find_tcp(TOTAL_OVER_TCP, 8, TWO_REGISTERS)


def test_an_exception_is_a_reply():
    [reply] = find_rtu(bytes.fromhex("01 83 02 C0 F1"), 1, TWO_REGISTERS)
    assert (reply.isError(), reply.exception_code) == (True, 2)


def test_the_librarys_framers_alone_would_lose_a_reply_after_rubbish():
    """Why we look for the start of a reply ourselves. If this fails, that code can go."""
    decoder = DecodePDU(is_server=False)
    rtu, tcp = TOTAL[:5] + TOTAL, b"\0" + TOTAL_OVER_TCP
    assert FramerRTU(decoder).handleFrame(rtu, 1, 0)[1] is None
    assert FramerSocket(decoder).handleFrame(tcp, 1, 7)[1] is None
    found = find_rtu(rtu, 1, TWO_REGISTERS) + find_tcp(tcp, 7, TWO_REGISTERS)
    assert words_of(found) == [TOTAL_WORDS] * 2


def test_the_librarys_decoder_alone_would_take_a_reply_that_is_cut_short():
    assert DecodePDU(is_server=False).decode(bytes.fromhex("01 04 FF")).bits == [True] * 8
    assert not find_tcp(bytes.fromhex("0007 0000 0004 01 01 04 FF"), 7, (b"\x01\x04",))


def test_the_library_has_an_order_for_words_but_none_for_bytes():
    keys = inspect.signature(ModbusClientMixin.convert_from_registers).parameters
    assert [key for key in keys if "order" in key or "endian" in key] == ["word_order"]


def test_a_tcp_reply_whose_length_belies_its_byte_count_is_no_reply():
    for length in (3, 5, 6, 9):
        assert not find_tcp(TOTAL_OVER_TCP[:5] + bytes([length]) + TOTAL, 7, TWO_REGISTERS)


@pytest.mark.parametrize(
    ("keys", "words", "number"),
    [
        ({"type": "float32"}, [0x463B, 0x8000], 12000),
        ({"type": "float32", "word_order": "low-first"}, [0, 0x43FA], 500),
        ({"type": "int32", "scale": 0.5}, [1, 0], 32768),
        ({"type": "uint16"}, [0xFFFF], 65535),
        *(({"type": "float32", "byte_order": o}, words, 1234.5) for o, words in ORDERS.items()),
        ({"type": "int16", "byte_order": "badc", "offset": -100}, [0x3412], 0x1234 - 100),
        ({"type": "uint64", "word_order": "low-first"}, [2, 0, 1, 0], 2**32 + 2),
        ({"type": "float64", "byte_order": "DCBA"}, [0, 0, 0, 0xF03F], 1),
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
    weighing = decoder("laumas-modbus")([0x0880, 0, 1200, 0, 0, 0, 0, index])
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
    assert decoder(driver, **keys)(words).quality is quality


@pytest.mark.parametrize("driver", ["laumas-modbus", "flintec-modbus", "modbus"])
@seeded
@given(raw=st.binary(min_size=16, max_size=16))
def test_any_registers_give_a_finite_weight_or_a_reason(driver, raw):
    decode = decoder(driver, **({"map": MAP} if driver == "modbus" else {}))
    weighing = decode(struct.unpack(">8H", raw))
    assert abs(weighing.value) < float("inf")
    assert (weighing.quality is Quality.GOOD) != bool(weighing.detail)


@pytest.mark.parametrize("stated", ORDERS)
@pytest.mark.parametrize("sent", ORDERS)
def test_a_float_in_the_wrong_byte_order_is_no_weight(stated, sent):
    weight = {"address": 0, "type": "float32", "byte_order": stated}
    weighing = decoder("modbus", map={"weight": weight})(ORDERS[sent])
    if stated == sent:
        assert (weighing.value, weighing.quality) == (1234.5, Quality.GOOD)
    else:
        assert weighing.quality is Quality.GARBLED
        assert f'byte_order = "{sent}"' in weighing.detail


@pytest.mark.parametrize(("kg", "good"), [(0, True), (2**-30, True), (1e-30, False)])
def test_a_floats_rounding_error_is_a_weight_but_an_absurd_number_is_not(kg, good):
    words = struct.unpack(">2H", struct.pack(">f", kg))
    weighing = decoder("modbus", map={"weight": {"address": 0, "type": "float32"}})(words)
    assert (weighing.quality is Quality.GOOD) == good


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ([50, 0b01, 0b00], (50, True, Quality.GOOD)),
        ([50, 0b11, 0b01], (-50, False, Quality.GOOD)),
        ([50, 0b00, 0b00], (0, None, Quality.DEVICE_FAULT)),
        ([50, 0b00, 0b10], (0, None, Quality.OVER_RANGE)),
    ],
)
def test_every_status_word_counts(words, expected):
    statuses = [
        {"address": 1, "valid": [0], "negative": 1},
        {"address": 2, "motion": 0, "over_range": [1]},
    ]
    where = {"weight": {"address": 0, "type": "uint16"}, "status": statuses}
    weighing = decoder("modbus", map=where)(words)
    assert (weighing.value, weighing.stable, weighing.quality) == expected
