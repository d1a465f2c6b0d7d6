"""Frames from the makers' manuals and built by hand from their layouts; none from a stand-in."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.readings import Quality
from drivers.scales.capture import decode_capture
from drivers.scales.parsers import recognise, text_parser
from drivers.scales.template import compile_pattern
from drivers.settings.scale import ScaleSettings

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
hexed = bytes.fromhex
INVALID = [(None, None)]
TOLEDO = hexed("02 2B 30 20 20 31 32 33 34 35 20 20 20 20 20 30 0D 07")
LAUMAS = hexed("01 03 10 08 00 00 00 30 39 00 00 30 39 00 00 00 00 00 09 18 52")

PATTERN = {
    "driver": "text",
    "pattern": "<STX>{status};{weight} kg",
    "line_end": "<ETX>",
    "stable": ["S"],
    "motion": ["M"],
    "over_range": ["O"],
}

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
    "a12-unchecked": ({"driver": "yaohua", "frame": "a12"}, b"wn01234.5kg\r\n"),
    "dini": ({"driver": "and"}, b"ST,GS,  1234.5,kg\r\n"),
    "kern": ({"driver": "and"}, b"ST,GS,+001234.5  kg\r\n"),
    "condec": ({"driver": "text", "format": "condec"}, b"\x02  1234.5KG \r\n"),
    "sma": ({"driver": "text", "format": "sma"}, b"\n 1G      1234.5kg \r"),
    "sartorius": ({"driver": "text", "format": "sartorius"}, b"G#    +   1234.5 kg \r\n"),
    "ohaus": ({"driver": "text", "format": "ohaus"}, b"   1234.5 kg    G  \r\n"),
    "pattern": (PATTERN, b"\x02S;  1234.5 kg\x03"),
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
        ("a12", b"WG001234 kg38\r\n", [(1234, None)]),
        ("a12", b"ww000.120lb\r\nwt000.500lb\r\n", [(0.054431084, None)]),
        ("a12", b"wn-0000.1kg\r\n", [(-0.1, None)]),
        ("a12", b"wn0123.5kg\r\n", INVALID),
        ("and", b"01US,NT,   -12.5,Kg\r\n01ST,GS,    1234, g\r\n", [(-12.5, False), (1.234, True)]),
        ("and", b"UL,GS,   -12.5,kg\r\nTL,GS,    12.5,kg\r\nST,VL,    12.5,mv\r\n", INVALID * 3),
        (
            "and",
            b"ST,GS,1\xc4,000013.5 kg\r\nST,GS,1\xd4,000013.5 kg\r\n",
            [(13.5, True), *INVALID],
        ),
        ("and", b"st,gs,-   12.5KG\r\n", [(-12.5, True)]),
        ("and", b"ST,NT  1234.5kg\r\n", [(1234.5, True)]),
        ("and", b"ST,G,+123.45kg\r\n" * 2, [(123.45, True)] * 2),
        ("condec", b"\x02-   12.5KNM\r\x02     100LBG \r", [(-12.5, False), (45.359237, True)]),
        (
            "condec",
            b"\x02   1234.5KG \r" * 2 + b"\x02   124.5KG \r",
            [(1234.5, True)] * 2 + INVALID,
        ),
        ("condec", b"\x02     0.0KGZ\r\x02    50.0KGZ\r", [(0, True), *INVALID]),
        ("condec", b"\x02^^^^^^^^KGO\r\x02  1234.5KGO\r\x02  1234.5KGI\r", INVALID * 3),
        ("condec", b"\x02  1234.5KGH\r\x02    1.25TG \r\x02     125GG \r", INVALID * 3),
        ("condec", b"\x02  1234.5KG  12:30:00\r\n", [(1234.5, True)]),
        ("sma", b"\n 1GM      7.650kg \r\nZ1G       0.000lb \r", [(7.65, False), (0, True)]),
        ("sma", b"\nO1G      2000.0kg \r\nE1G  ----------kg \r\n?\r\n!\r", INVALID * 4),
        ("sma", b"\n 1T       7.650kg \r", []),
        (
            "sartorius",
            b"+   123.56 g  \r\n-   123.58    \r\n",
            [(0.12356, True), (-0.12358, False)],
        ),
        ("sartorius", b"N     +  123.5[6]g  \r\nT     +   100.00 g  \r\n", [(0.12356, True)]),
        ("sartorius", b"Stat        High    \r\n      L       \r\n   Err  54    \r\n", INVALID * 3),
        ("sartorius", b"+   123.56    \r\n", INVALID),  # in motion from the start, so in what unit?
        (
            "ohaus",
            b"-     12.5 kg ? NET\r\n      12.5 kg   B/G\r\n",
            [(-12.5, False), (12.5, True)],
        ),
        ("ohaus", b"    192.21 g      Net\r\n    100.00 g     Tare\r\n", [(0.19221, True)]),
        ("ohaus", b"     192.21 g\r\n       0.01 g ?\r\n", [(0.19221, True), (1e-5, False)]),
        ("ohaus", b"     207.80 g TOTAL\r\n       1.00 kg   T\r\nT       1.00 kg\r\n", []),
        ("pattern", b"\x02M;   -12.5 kg\x03\x02O;     0.0 kg\x03", [(-12.5, False), *INVALID]),
        ("pattern", b"\x02H;    12.5 kg\x03Tare 12.5 kg\r\n", INVALID),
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
        assert weights(name, frame[cut:] + frame) in ([1234.5], [1234.5] * 2), cut


@pytest.mark.parametrize("name", FORMATS)
def test_a_lost_byte_gives_no_wrong_weight(name):
    frame = FORMATS[name][1]
    # These without their k are sound frames in grams; a running driver refuses the change of unit.
    in_grams = frame.find(b"k") if name in ("sics", "kern", "ohaus") else None
    for at in (at for at in range(len(frame)) if at != in_grams):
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
    # An Ohaus line is so plain that rubbish can be one, and only a majority settles the width.
    frames = decode_capture(rubbish + FORMATS[name][1] * (6 if name == "ohaus" else 3), scale(name))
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


@pytest.mark.parametrize("name", [name for name in TEXT if name != "pattern"])
def test_a_format_is_recognised_from_its_bytes(name):
    keys, frame = FORMATS[name]
    assert all(f'"{value}"' in str(recognise(frame * 4)) for value in keys.values())


def test_a_width_may_change_only_where_the_number_is_not_padded():
    numbers = ["999.8", "999.9", "1000.0", "100.1", "1000.2"]
    capture = "".join(f"ST,GS,+{number} kg\r\n" for number in numbers).encode()
    assert weights("and", capture) == [999.8, 999.9, 1000.0, 1000.2]
    whole, short = FORMATS["dini"][1], FORMATS["dini"][1].replace(b"3", b"")
    assert weights("dini", whole * 4 + short * 3 + whole) == [1234.5] * 5


@pytest.mark.parametrize(
    ("keys", "line", "kg"),
    [
        ({"pattern": "{weight}"}, b"  -12,5\r\n", -12.5),
        ({"pattern": "W: {weight}{unit}"}, b" W:    100 LBS\r", 45.359237),
        ({"pattern": "{skip:2}{sign}{weight:6}{skip}", "decimals": 1}, b"01-012345 00\r", -1234.5),
        ({"pattern": "{skip},{skip},{weight},{unit}"}, b"12:00,ID 7,1.25,t\n", 1250),
        ({"pattern": "({weight}).*", "unit": "g"}, b"(125).*\n(126)x\n", 0.125),
    ],
)
def test_patterns(keys, line, kg):
    settings = ScaleSettings(driver="text", port="x", capacity_kg=3000, division_kg=0.1, **keys)
    assert [frame.kg for frame in decode_capture(line, settings)] == [kg]


PIECES = ["{skip}", "{skip:3}", " ", "1", ",", "(a+)+", ".*", "{unit}", "{sign}", "\\", "[", "<02>"]


@settings(seeded, max_examples=150)
@given(pieces=st.lists(st.sampled_from(PIECES), max_size=24), at=st.integers(0, 24))
def test_no_pattern_can_backtrack(pieces, at):
    """Its work is one pass over the line if it is anchored, and no repeat gives anything back."""
    try:
        compiled = compile_pattern("".join([*pieces[:at], "{weight}", *pieces[at:]]))
    except ValueError as refusal:
        assert "only once" in str(refusal)
        return
    tree = re._parser.parse(compiled.pattern)
    repeats = re.findall(r"\((\w+)_REPEAT, \((\d+), (\w+)", repr(tree))
    assert repeats and str(tree[0][1]) == "AT_BEGINNING"
    assert all(kind == "POSSESSIVE" or least == most for kind, least, most in repeats)
