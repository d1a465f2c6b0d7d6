"""The A&D standard format, in its indicator and short forms."""

import re

from drivers.scales.weighing import (
    BAD_NUMBER,
    LineParser,
    Weighing,
    fault,
    from_text,
    out_of_range,
)

_TARE = (b"TR", b"T ", b"PT")
_COMPARATOR = (b"HI", b"OK", b"LO", b"--")


class AanddParser(LineParser):
    frame = re.compile(
        rb"(?P<status>ST|US|OL|LO|HD|QT),(?:(?P<kind>GS|G |NT|N |TR|T |PT|HI|OK|LO|--),)?"
        rb"(?P<data>[-+ ][ \d.,]{5,10}?)(?P<unit> {0,2}[A-Za-z%]{1,3}) ?$"
    )

    def _decode(self, match: re.Match[bytes]) -> Weighing | None:
        status, kind, data = match["status"], match["kind"], match["data"]
        if status in (b"OL", b"LO"):
            return out_of_range()  # its digits may be nines, which parse
        if kind in _TARE:
            return None
        if status == b"HD":
            return fault("shows a held value; release HOLD")
        if status == b"QT":
            return fault("is counting pieces; switch it to weighing")
        # With no checksum, the width of the field is all that shows a lost digit.
        width = 9 if kind is None or kind in _COMPARATOR else 8
        if len(data) != width or data.startswith(b" ") or len(match["unit"]) < 2:
            return BAD_NUMBER
        return from_text(data, match["unit"].decode().strip(), status == b"ST")
