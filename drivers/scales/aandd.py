"""The A&D standard format, `ST,GS,+01234.5kg`, and its kin from other makers.

They differ in widths, signs, commas and letter case. Dini Argeo puts a comma before the unit, and
CAS two bytes of its own before the number.

Sources: A&D AD-4406A, p. 47; AD-4329A, p. 35; HV-G/HW-G, pp. 59 and 73. Dini Argeo DGT4X, p. 52,
and DFW serial protocol. Kern KXS-TM, p. 70. CAS CI-600D, p. 74.
"""

import re

from drivers.scales.frames import (
    LineParser,
    ScaleFrame,
    fault,
    from_text,
    is_padded,
    out_of_range,
    with_width,
)

_USUAL_WIDTH = 8
_TARE = (b"TR", b"T", b"PT", b"TW")
_COMPARATOR = (b"HI", b"OK", b"LO", b"--")
_FAULTS = {
    b"HD": fault("shows a held value; release HOLD"),
    b"QT": fault("is counting pieces; switch it to weighing"),
    b"TL": fault("is not level"),
}
_NO_WEIGHT = fault("shows its converter's signal; switch it to weighing")
_CAS = re.compile(rb"(ST|US|OL)(,(?:GS|NT),).?([\x80-\xff]),", re.DOTALL)
_CAS_HOLD = 0x10


class AanddParser(LineParser):
    frame = re.compile(
        rb"(?:(?P<status>ST|US|HD|QT|TL)[, ]"
        rb"(?:(?P<kind>G[SW]?|N[TW]?|T[RW]?|PT|VL|RZ|HI|OK|LO|--)(?: ?,)?|(?=[-+ ]))"
        rb"(?P<data>[-+ \d.,]{1,14}?),?(?P<unit> {0,4}[A-Z%]{1,4} {0,3})?"
        rb"|(?:OL|LO|UL|OV),[-+ \w.,]{0,24})$",
        re.IGNORECASE,
    )

    def _tidy(self, line: bytes) -> bytes:
        """A CAS lamp byte has its top bit set, and would pass for a parity error."""
        return _CAS.sub(lambda cas: (b"HD" if cas[3][0] & _CAS_HOLD else cas[1]) + cas[2], line)

    def _decode(self, match: re.Match[bytes]) -> ScaleFrame | None:
        if match["status"] is None:
            return out_of_range()  # its digits may be nines, which parse
        status, kind = match["status"].upper(), (match["kind"] or b"").upper()
        data, unit = match["data"], match["unit"] or b""
        if kind in _TARE:
            return None
        if status in _FAULTS or kind in (b"VL", b"RZ"):
            return _FAULTS.get(status, _NO_WEIGHT)
        weighing = from_text(data, unit.decode().strip() or None, status == b"ST")
        # The short form has a digit more. A unit of one letter may be a kg that has lost its k.
        width = len(data) - (not kind or kind in _COMPARATOR) - (len(unit) == 1)
        return with_width(weighing, width, is_padded(data), doubtful=width == _USUAL_WIDTH - 1)
