"""Mettler Toledo MT-SICS replies.

Sources: GitHub PyLabRobot/pylabrobot, mettler_toledo/protocol.md; Mettler JS series instructions,
p. 30.
"""

import re

from drivers.scales.frames import (
    BAD_NUMBER,
    LineParser,
    ScaleFrame,
    fault,
    from_text,
    garbled,
    out_of_range,
)

_VALUE_WIDTH = 10
_POUNDS_OUNCES = re.compile(rb" *(-?)(\d+): ?(\d\d?(?:\.\d+)?)")
_STATUS = {
    b"S +": out_of_range("is overloaded"),
    b"S -": out_of_range("is underloaded"),
    b"S I": fault("is busy; close any menu on its display"),
    b"ES": garbled("does not understand SI; set its interface to MT-SICS"),
    b"ET": garbled("reports a transmission fault; check parity and baud rate"),
    b"EL": fault("cannot weigh now; look at its display"),
}


class SicsParser(LineParser):
    frame = re.compile(
        rb"(?:S (?P<status>[SD]) (?:(?P<value>[-+ \d.:]{1,16}) (?P<unit>[A-Za-z:]{1,6})"
        rb"| *(?P<error>Error [ \w]{1,12}))|(?P<bare>S [-+I]|^E[STL])) *$"
    )

    def _decode(self, match: re.Match[bytes]) -> ScaleFrame:
        if match["bare"]:
            return _STATUS[match["bare"]]
        if match["error"]:
            return fault(f"reports {match['error'].decode().strip()}; look at its display")
        value, unit, stable = match["value"], match["unit"].decode(), match["status"] == b"S"
        # With no checksum, the width of the field is all that shows a lost digit.
        if value.startswith(b" ") and len(value) < _VALUE_WIDTH:
            return BAD_NUMBER
        if unit != "lb:oz":
            return from_text(value, unit, stable)
        if not (parts := _POUNDS_OUNCES.fullmatch(value)):
            return BAD_NUMBER
        ounces = from_text(parts[3], unit, stable)
        total = int(parts[2]) * 16 + ounces.value
        return ounces._replace(value=-total if parts[1] else total)
