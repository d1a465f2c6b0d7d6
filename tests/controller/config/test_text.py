import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.config.code_pages import likeliest
from controller.config.text import decode_file, printable
from controller.errors import InputError


def saved(tmp_path, data):
    path = tmp_path / "file.txt"
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("\ufeff", name) for name in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "gb18030")]
    + [("", name) for name in ("utf-8", "utf-16-le", "utf-16-be", "gb18030")],
)
def test_unicode_forms_give_the_clean_text(tmp_path, mark, encoding, newline):
    text = 'format = 1\nname = "上面级加注台"\n'
    data = (mark + text.replace("\n", newline)).encode(encoding)
    assert decode_file(saved(tmp_path, data)) == (text, None)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("氧化剂", "gb18030"),
        ("偏二甲肼加注台（二号）", "gb18030"),
        ("水", "gb18030"),  # these two are valid UTF-8 as well
        ("系统", "gb18030"),
        ("dʼessai ½ Δp 20 ˚C", "utf-8"),
        ("2号台", "gb18030"),
        ("N2O4加注", "gb18030"),
        ("试验台 20℃", "gb18030"),
        ("Prüfstand Süd", "cp1252"),
        ("Größe 20 °C ±2 %", "cp1252"),
        ("Banc d’essai supérieur – étage 2", "cp1252"),
        ("Estação de abastecimento", "cp1252"),
        ("Mätbänk på kajen", "cp1252"),
        ("Stanowisko główne", "cp1250"),
        ("Měřicí stanoviště", "cp1250"),
        ("Yakıt dolum tezgâhı", "cp1254"),
        ("Стенд заправки", "cp1251"),
        ("Σταθμός πλήρωσης", "cp1253"),
        ("テスト用の充填台", "cp932"),
    ],
)
def test_code_pages_are_told_apart(tmp_path, name, encoding):
    text = f'name = "{name}"\n'
    assert decode_file(saved(tmp_path, text.encode(encoding))) == (text, None)


def test_a_close_call_is_reported_and_not_guessed(tmp_path):
    path = saved(tmp_path, "a\nSystème\n".encode("cp1252"))  # or Czech "Systčme"
    text, doubt = decode_file(path)
    assert re.search(r"line 2 .*Windows-1252 or Windows-1250.*as UTF-8", doubt)
    assert text.startswith("a\nSyst")


def test_korean_is_not_taken_for_chinese(tmp_path):
    assert "GB18030 or Korean" in decode_file(saved(tmp_path, "시험 장치".encode("cp949"))).doubt


def test_one_stray_byte_does_not_turn_utf8_into_a_code_page(tmp_path):
    path = saved(tmp_path, "Prüfstand Süd\n".encode() + "Zoë\n".encode("cp1252"))
    assert re.search(r"line 2 .*damaged UTF-8", decode_file(path).doubt)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"x" * (1024 * 1024 + 1), "limit of 1 MiB"),
        (b"PK\x03\x04rest", "workbook"),
        (b"\x7fELF\x02\x01\x01" + bytes(50), "not a text file"),
        ("\ufeffab".encode("utf-16-le")[:-1], "not valid utf-16-le"),
    ],
    ids=["huge", "xlsx", "binary", "cut short"],
)
def test_what_is_not_text_is_refused_by_name(tmp_path, data, cause):
    with pytest.raises(InputError, match=f"file.txt.*{cause}"):
        decode_file(saved(tmp_path, data))


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        decode_file(tmp_path / "none")
    with pytest.raises(InputError, match="folder"):
        decode_file(tmp_path)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.binary(max_size=40))
def test_any_bytes_have_a_reading_that_keeps_their_lines(data):
    text, _ = likeliest(b"\xe9\n" + data)
    assert text.count("\n") == data.count(b"\n") + 1


def test_printable_spells_out_what_steers_a_terminal():
    assert printable("a\x1b[2J\n\u202e台　b") == "a\\x1b[2J\\n\\u202e台　b"
