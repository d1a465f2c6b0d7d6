"""Text from files as people save them. Every file that a user writes is read here."""

import codecs
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from controller.config.code_pages import chinese_in_disguise, likeliest
from controller.errors import InputError

LIMIT_BYTES = 1024 * 1024

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    "\ufeff".encode("gb18030"): "gb18030",
}
_OFFICE_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF", b"{\\rtf")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


class Decoded(NamedTuple):
    text: str
    doubt: str | None  # why the letters beyond ASCII cannot be relied on


def decode_file(path: Path, *, limit_bytes: int = LIMIT_BYTES) -> Decoded:
    """The file's text, with plain newlines."""
    data = _read_bytes(path, limit_bytes)
    if data.startswith(_OFFICE_SIGNATURES):
        raise InputError(f"{path}: this is a workbook or document; save it as plain text or CSV")
    encoding = _marked(data) or _unmarked_utf16(data)
    text, doubt = Decoded(_decode(path, data, encoding), None) if encoding else _guess(path, data)
    # Old editors end a file with Ctrl-Z, and joined files carry a mark in the middle.
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if _CONTROL.search(text):
        raise InputError(f"{path}: this is not a text file; save it as UTF-8 text")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Decoded(unicodedata.normalize("NFC", text), doubt)


def printable(text: str) -> str:
    """The text with anything that could steer a terminal spelt out."""
    return "".join(
        c if c.isprintable() or (c.isspace() and c > "\x9f") else ascii(c)[1:-1] for c in text
    )


def _read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder; name a file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > limit_bytes:
        limit = f"{limit_bytes / 1024**2:g} MiB"
        raise InputError(f"{path}: larger than the limit of {limit}; is it the right file?")
    return data


def _marked(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    """Our files are mostly ASCII, which in UTF-16 leaves every other byte zero."""
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) * 6 <= len(data) or min(even, odd) * 4 > max(even, odd):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _decode(path: Path, data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}: line {line} is not valid {encoding}; save the file again as UTF-8"
        ) from None


def _guess(path: Path, data: bytes) -> Decoded:
    try:
        text = data.decode()
        return Decoded(chinese_in_disguise(text) or text, None)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    text, rivals = likeliest(data)
    if not rivals:
        return Decoded(text, None)
    return Decoded(
        text,
        f"{path}: line {line} is not UTF-8, and its encoding is unclear "
        f"(it may be {' or '.join(rivals)}); save the file as UTF-8",
    )
