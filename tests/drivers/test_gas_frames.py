from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.errors import FaultError, GarbledError, MismatchError, OverRangeError, ReadingError
from drivers.gas.alicat_frames import (
    Columns,
    FlagWatch,
    Frame,
    FrameColumn,
    columns_from_table,
    default_columns,
    find_frames,
    is_streaming,
)
from drivers.gas.units import Reference, check_gas, parse_unit
from drivers.settings.gas_meter import GasMeterSettings

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
LINE = b"A +044.10 +022.00 +165.00 +500.00 +500.00 +012000.0     N2 TMF\r"
FRAME = Frame(tuple(LINE.decode().split()[1:7]), "N2", frozenset({"TMF"}))
TABLE = b"""\
A D00 ID_ NAME______________________ TYPE_______ WIDTH NOTES___________________
A D01 700 Unit ID                    string          1
A D02 002 Abs Press                  s decimal     7/2 010 02 PSIA
A D03 003 Flow Temp                  s decimal     7/2 002 02 `C
A D04 005 Mass Flow                  s decimal     7/2 007 02 SLPM
A D05 009 Mass Total                 s decimal     9/1 004 03 SL
A D06 703 Gas                        string          6
A D07 702 *Status                    string          3 TMF""".splitlines()


def test_a_frame_is_found_past_an_echo_and_only_for_its_own_letter():
    assert find_frames(b"A\r\0" + LINE, "A") == [FRAME]
    assert (FRAME.numbers, FRAME.step(5)) == ((44.1, 22, 165, 500, 500, 12000), 0.1)
    assert find_frames(LINE, "B") == []
    assert is_streaming(LINE[2:])
    assert not is_streaming(LINE)


def test_no_part_of_a_frame_is_a_frame():
    assert not any(find_frames(LINE[:n], "A") for n in range(len(LINE)))
    assert not any(find_frames(LINE[n:], "A") for n in range(1, len(LINE)))


@seeded
@given(rubbish=st.binary(max_size=300))
def test_the_next_frame_is_found_after_rubbish(rubbish):
    assert find_frames(rubbish + LINE, "A")[-1] == FRAME


@seeded
@given(pieces=st.lists(st.sampled_from([LINE, LINE[:30], LINE[30:]]) | st.binary(max_size=9)))
def test_any_split_gives_the_same_frames(pieces):
    """The bus looks at all that it has heard after each piece."""
    whole = find_frames(b"".join(pieces), "A")
    for count in range(len(pieces)):
        so_far = find_frames(b"".join(pieces[:count]), "A")
        assert so_far == whole[: len(so_far)]


@seeded
@given(lines=st.lists(st.sampled_from(TABLE) | st.binary(max_size=70), max_size=12))
def test_any_table_gives_sound_columns_or_a_reason(lines):
    with suppress(ReadingError):
        columns = columns_from_table(lines)
        assert columns is None or columns.flow.position < columns.width


def test_columns_come_from_the_table():
    assert columns_from_table(TABLE) == Columns(
        4, FrameColumn(2, "SLPM"), FrameColumn(3, "SL"), None
    )


def test_the_table_of_firmware_5v_is_read_too():
    rows = [
        b"A  D00 NAME_______ TYPE_____ MinVal_  MaxVal_  UNITS__",
        b"A  D01 Unit ID     char         A         Z         na",
        b"A  D02 Mass        signed    +0000.0  +0500.0     SCCM",
        b"A  D03 SetPoint    signed    +0000.0  +0500.0     SCCM",
        b"A  D04 Totalizer   signed    +0000.0  +9999.9      Sm\xb3",
        b"A  D05 Gas         string        Air       D2       na",
        b"A  D06 Status      string         na      LCK       na",
    ]
    expected = Columns(3, FrameColumn(0, "SCCM"), FrameColumn(2, "Sm3"), FrameColumn(1, "SCCM"))
    assert columns_from_table(rows) == expected


@pytest.mark.parametrize("lost", range(1, 7))
def test_a_table_with_a_row_lost_is_not_believed(lost):
    with pytest.raises(GarbledError):
        columns_from_table(TABLE[:lost] + TABLE[lost + 1 :])


def test_a_setpoint_is_never_taken_for_a_total():
    controller = [row.replace(b"009 Mass Total     ", b"037 Mass Flow Setpt") for row in TABLE]
    assert columns_from_table(controller).total is None
    assert default_columns(5, None).total is None
    assert default_columns(5, "meter").total.position == 4


def test_missed_flow_spoils_only_the_reading_in_which_it_appears():
    flags = FlagWatch(drives=False)
    for standing in ({"TMF"}, {"TMF", "LCK", "OVR", "HLD"}, set()):
        flags.check(standing)
    with pytest.raises(OverRangeError, match="TMF"):
        flags.check({"TMF"})
    flags.check({"TMF"})
    with pytest.raises(OverRangeError, match="MOV"):
        flags.check({"MOV", "TMF"})
    with pytest.raises(FaultError, match="HLD"):
        FlagWatch(drives=True).check({"HLD"})


@pytest.mark.parametrize(
    ("label", "factor", "basis", "is_flow"),
    [
        ("SL", 1, "s", False),
        ("Sm³", 1000, "s", False),
        ("NL", 1, "n", False),
        ("SLPM", 1, "s", True),
        ("SCCM", 0.001, "s", True),
        ("Nm3/h", 1000 / 60, "n", True),
        ("ls", 1, "s", False),
        ("m3n", 1000, "n", False),
        ("ls/min", 1, "s", True),
        ("mln/min", 0.001, "n", True),
        ("l/s", 60, "", True),
        ("slm", 1, "s", True),
        ("SCCS", 0.06, "s", True),
        ("ccs/min", 0.001, "s", True),
        ("mm3n/m", 1e-6, "n", True),
    ],
)
def test_units(label, factor, basis, is_flow):
    assert parse_unit(label) == (label, pytest.approx(factor), basis, is_flow)


def test_a_warm_litre_holds_less_gas():
    assert Reference(25).litres_at(0) == pytest.approx(0.9161, abs=1e-4)
    assert Reference(20).litres_at(0) == pytest.approx(0.9318, abs=1e-4)
    assert Reference(25, 14.70 * 6.894757).litres_at(25) == 1


@pytest.mark.parametrize(
    ("selected", "gas", "beta", "thermal", "refusal"),
    [
        ("N2", "nitrogen", 1, False, None),
        ("AiR", "air", 1, True, None),
        ("N2", "air", 1.006, True, None),
        ("N2", "argon", 1.4, True, None),
        ("Ar", "argon", 1.4, True, "twice"),
        ("N2", "argon", 1.4, False, "select argon"),
        ("N2", "argon", 1, True, "as beta"),
        ("N2", "helium", 1.006, True, "as beta"),
        ("CO2", "nitrogen", 1, True, "has CO2 selected"),
    ],
)
def test_a_gas_is_corrected_for_exactly_once(selected, gas, beta, thermal, refusal):
    site = GasMeterSettings(
        driver="alicat", port="x", gas=gas, beta=beta, reference_c=0, full_scale_slpm=100
    )
    if refusal is None:
        assert check_gas(selected, site, thermal=thermal) in ("nitrogen", "air")
    else:
        with pytest.raises(MismatchError, match=refusal):
            check_gas(selected, site, thermal=thermal)
