"""Frames from the makers' manuals and built by hand from their layouts; none from a stand-in."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.readings import Quality
from drivers.scales.capture import decode_capture
from drivers.scales.parsers import recognise, text_parser
from drivers.settings import ScaleSettings

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
hexed = bytes.fromhex
INVALID = [(None, None)]
TOLEDO = hexed("02 2B 30 20 20 31 32 33 34 35 20 20 20 20 20 30 0D 07")
LAUMAS = hexed("01 03 10 08 00 00 00 30 39 00 00 30 39 00 00 00 00 00 09 18 52")

# Each is 1234.5 kg.
FORMATS = {
    "sics": ({"driver": "mt-sics"}, b"S S     1234.5 kg\r\n"),
    "toledo": ({"driver": "toledo"}, TOLEDO),
    "toledo-none": ({"driver": "toledo", "checksum": "none"}, TOLEDO[:-1]),
    "toledo-sum8": ({"driver": "toledo", "checksum": "sum8"}, TOLEDO[:-1] + b"\x6c"),
    "and": ({"driver": "and"}, b"ST,G ,+01234.5kg\r\n"),
    "xor": ({"driver": "yaohua"}, hexed("02 2B 30 31 32 33 34 35 31 31 42 03")),
    "reversed": ({"driver": "yaohua", "frame": "reversed"}, b"=5.432100"),
    "forward": ({"driver": "yaohua", "frame": "forward"}, b"=001234.5"),
    "a12": ({"driver": "yaohua", "frame": "a12"}, b"WG01234.5kg33\r\n"),
    "laumas": ({"driver": "laumas-modbus"}, LAUMAS),
    "flintec": ({"driver": "flintec-modbus"}, hexed("01 03 06 00 00 30 39 00 02 7F B9")),
}
TEXT = [name for name in FORMATS if name not in ("laumas", "flintec")]
CHECKED = ["toledo", "toledo-sum8", "xor", "a12", "laumas", "flintec"]


def scale(name, **keys):
    table = {"port": "x", "capacity_kg": 3000, "division_kg": 0.1, **FORMATS[name][0], **keys}
    return ScaleSettings(**table)


def read(name, capture, **keys):
    return [(frame.kg, frame.stable) for frame in decode_capture(capture, scale(name, **keys))]


def weights(name, capture):
    return [kg for kg, _ in read(name, capture) if kg is not None]


def even_parity(data):
    return bytes(byte & 0x7F | (byte & 0x7F).bit_count() % 2 << 7 for byte in data)


def lookalikes(name):
    """Noise alone seldom gets far into a parser; pieces of real frames do."""
    frame = FORMATS[name][1]
    ends = st.integers(0, len(frame))
    piece = st.tuples(ends, ends).map(lambda cut: frame[min(cut) : max(cut)])
    return st.lists(st.just(frame) | piece | st.binary(max_size=6), max_size=12).map(b"".join)


@pytest.mark.parametrize(
    ("name", "frame", "expected"),
    [
        ("sics", b"S D      -12.5 kg\r\n", [(-12.5, False)]),
        ("sics", b"S S    1234500 g\r\n", [(1234.5, True)]),
        ("sics", b"S S     1.2345 t\r\n", [(1234.5, True)]),
        ("sics", b"S S      100.0 lb\r\n", [(45.359237, True)]),
        ("sics", b"S S    -2:08.0 lb:oz\r\n", [(-1.133980925, True)]),
        ("sics", b"S S        125 PCS\r\n", INVALID),
        ("sics", b"S +\r\nS -\r\nS I\r\nES\r\nET\r\nEL\r\n", INVALID * 6),
        ("sics", b"S S  Error 10b\r\n", INVALID),
        ("sics", b"S S     134.5 kg\r\n", INVALID),  # a digit was lost
        ("sics", b'SI\r\nI4 A "123"\r\nT S      100.0 kg\r\n', []),
        ("toledo", hexed("822B30A0A0B1B233B435A0A0A0A0A0308D87"), [(1234.5, True)]),
        ("toledo", hexed("022B3B202020203132352031353030300D5D"), [(-12.5, False)]),
        ("toledo", hexed("022B34202033303031302020202020300D0E"), INVALID),
        ("toledo", hexed("022B30202020393939392020202020300D02") * 2, [(999.9, True)] * 2),
        ("toledo", hexed("022B30202020313639392020202020300D0D") * 2, [(169.9, True)] * 2),
        ("toledo-none", b"\x02\x2b\x30\x20012345\r", [(1234.5, True)]),
        ("toledo-none", b"\x02\x29\x30\x20  1230     0\r", [(1230, True)]),  # a dummy zero
        ("toledo-none", b"\x02\x2a\x30\x21  1230     0\r", [(1.23, True)]),  # grams
        ("toledo-none", b"\x02\x2a\x00\x20   100     0\r", [(45.359237, True)]),  # Fairbanks
        ("toledo-none", b"\x02\x2b\x70\x20     0     0\r", INVALID),  # just switched on
        ("and", b"ST,GS,+00123.4kg\r\nUS,NT,-00012.5kg\r", [(123.4, True), (-12.5, False)]),
        ("and", b"ST,+0001.234 kg\r\n@23ST,GS,+00123,4 kg\r\n", [(1.234, True), (123.4, True)]),
        ("and", b"ST,OK,+0001.234 kg\r\nST,GS,+0001234 g\r\n", [(1.234, True)] * 2),
        ("and", b"OL,GS,+     . kg\r\nOL,+999999.9  g\r\nLO,GS,-     . kg\r\n", INVALID * 3),
        ("and", b"HD,GS,+00123.4kg\r\nQT,+00000012 PC\r\nST,GS,+0013.4kg\r\n", INVALID * 3),
        ("and", b"ST,TR,+00123.4kg\r\nST,PT,+00123.4kg\r\n", []),
        ("xor", hexed("02 2D 30 30 30 31 32 35 31 31 41 03"), [(-12.5, None)]),
        ("reversed", b"=00.1000-", [(-1.0, None)]),
        ("reversed", b"=5.43210=6.43210=7.43210", [(1234.5, None), (1234.6, None), (1234.7, None)]),
        ("reversed", b"=5.432100=5.42100=5.42100=5.4392100", [(1234.5, None), *INVALID]),
        ("reversed", b"=0003.000", [(0.3, None)]),
        ("forward", b"=0003.000=-0001.00", [(3.0, None), (-1.0, None)]),
        ("forward", b"=099999.9", INVALID),
        ("a12", b"WG004.139kg3D\r\n         OL23\r\n", [(4.139, None), *INVALID]),
        ("laumas", hexed("01 03 00 06 00 08 A4 0D") + LAUMAS, [(1234.5, True)]),
        ("laumas", hexed("010310050000003A1B0000007D00000000000963B7"), [(1487.5, False)]),
        ("flintec", hexed("01 03 06 00 00 30 39 00 02 7F B9"), [(1234.5, True)]),
    ],
)
def test_frame(name, frame, expected):
    assert read(name, frame) == expected


def test_swapped_words_are_named():
    [frame] = decode_capture(FORMATS["flintec"][1], scale("flintec", word_order="low-first"))
    assert frame.kg is None
    assert "word_order" in frame.problem


def test_a_stated_unit_serves_frames_that_have_none_and_must_match_those_that_do():
    assert read("xor", FORMATS["xor"][1], unit="g") == [(1.2345, None)]
    assert read("sics", FORMATS["sics"][1], unit="lb") == INVALID


@pytest.mark.parametrize("name", FORMATS)
def test_joining_in_mid_frame_gives_no_wrong_weight(name):
    frame = FORMATS[name][1]
    for cut in range(1, len(frame)):
        assert weights(name, frame[cut:] + frame) == [1234.5], cut


@pytest.mark.parametrize("name", FORMATS)
def test_a_lost_byte_gives_no_wrong_weight(name):
    frame = FORMATS[name][1]
    # MT-SICS without its k is a sound frame in grams; a running driver refuses the change of unit.
    for at in (at for at in range(len(frame)) if (name, frame[at]) != ("sics", ord("k"))):
        assert set(weights(name, frame + frame[:at] + frame[at + 1 :] + frame)) == {1234.5}, at


@pytest.mark.parametrize("name", TEXT)
def test_a_stray_nul_anywhere_is_passed_over(name):
    frame = FORMATS[name][1]
    for at in range(len(frame) + 1):
        assert weights(name, frame[:at] + b"\0" + frame[at:]) == [1234.5], at


@pytest.mark.parametrize(
    ("name", "parity"), [(name, True) for name in TEXT] + [(name, False) for name in CHECKED]
)
def test_a_flipped_bit_is_caught_by_parity_or_checksum(name, parity):
    frame = even_parity(FORMATS[name][1]) if parity else FORMATS[name][1]
    assert weights(name, frame) == [1234.5]
    for bit in range(8 * len(frame)):
        damaged = bytearray(frame)
        damaged[bit // 8] ^= 1 << bit % 8
        assert set(weights(name, frame + damaged + frame)) == {1234.5}, bit


@pytest.mark.parametrize("name", FORMATS)
@seeded
@given(data=st.data())
def test_any_bytes_give_weights_or_reasons_and_then_the_next_frame(name, data):
    rubbish = data.draw(st.binary(max_size=300) | lookalikes(name))
    frames = decode_capture(rubbish + FORMATS[name][1] * 2, scale(name))
    assert all((frame.kg is None) == bool(frame.problem) for frame in frames)
    assert frames[-1].kg == 1234.5


@pytest.mark.parametrize("name", TEXT)
@seeded
@given(data=st.data())
def test_any_split_gives_the_same_frames(name, data):
    stream = data.draw(lookalikes(name))
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)), max_size=20)))
    parser = text_parser(scale(name))
    pieces = [stream[a:b] for a, b in zip([0, *cuts], [*cuts, len(stream)], strict=True)]
    split = [weighing for piece in pieces for weighing in parser.feed(piece)]
    assert split == text_parser(scale(name)).feed(stream)


@pytest.mark.parametrize("name", TEXT)
def test_a_frame_that_never_ends_takes_no_memory(name):
    parser, frame = text_parser(scale(name)), FORMATS[name][1]
    parser.feed(frame[:4] + b"7" * 20_000)
    held = [*vars(parser).values(), *vars(getattr(parser, "_lines", parser)).values()]
    assert sum(len(part) for part in held if isinstance(part, bytes | bytearray)) <= 512
    assert (parser.feed(frame * 2) + parser.flush())[-1].quality is Quality.GOOD


@pytest.mark.parametrize("name", TEXT)
def test_a_format_is_recognised_from_its_bytes(name):
    keys, frame = FORMATS[name]
    assert all(f'"{value}"' in recognise(frame * 4) for value in keys.values())
