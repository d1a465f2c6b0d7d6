"""The named formats of `driver = "text"`. None of them has a checksum.

Sources:
- condec: Rice Lake 480 Legend, p. 71; Tracer AV, p. 38; 120 Plus, p. 48; Condec UMC600, p. 54.
- sma: Sartorius PR 5220, p. 130; PR 5211, pp. 50-53.
- sartorius: Entris II interface description, p. 3; GC803S, p. 57; ME215S, p. 136; Cubis MSE, p. 71.
- ohaus: Defender 3000, p. 37; Ranger RC, p. 36; Ranger RP, p. 48; Navigator, p. 93; RS232 interface
  for Scout and Navigator, p. 5.
"""

import re
from typing import ClassVar

from drivers.scales.frames import (
    HIDDEN_UNIT,
    LineParser,
    ScaleFrame,
    fault,
    from_text,
    garbled,
    is_padded,
    out_of_range,
    with_width,
)

_SEE_DISPLAY = "look at its display"


class CondecParser(LineParser):
    """Rice Lake and Condec: STX, polarity, seven characters, unit, G or N, status.

    The width is a setting on some models.
    """

    frame = re.compile(
        rb"\x02(?P<sign>[-+ ^\]])(?P<data>[^\x02]{7,9}?)(?P<unit>LB|KG|TN|GM|OZ|[LKTGO ])"
        rb"(?P<mode>[GNT])(?P<status>[ IMOZHDAXY])(?: [ -~]+)?$"
    )
    _UNITS: ClassVar = {b"L": "lb", b"K": "kg", b"O": "oz", b"T": "t", b"G": "g"}
    # By model, T is tonnes or short tons, and G grams or grains.
    _TWO_MEANINGS = (b"T", b"TN", b"G")

    def __init__(self, stated_unit: str | None = None) -> None:
        super().__init__()
        self._stated_unit = stated_unit

    def _decode(self, match: re.Match[bytes]) -> ScaleFrame | None:
        sign, data, letters, status = match["sign"], match["data"], match["unit"], match["status"]
        if status == b"O" or sign in b"^]" or re.search(rb"[\^\]]|OVER", data):
            return out_of_range()
        if match["mode"] == b"T":
            return None
        if status not in b" MZ":
            return fault(f"marks its weight as not valid ({status.decode()}); {_SEE_DISPLAY}")
        unit = self._UNITS.get(letters[:1])
        if letters in self._TWO_MEANINGS and self._stated_unit != unit:
            return fault(
                f"sends {letters.decode()} for its unit, which has two meanings; if it means "
                f'{"tonnes" if unit == "t" else "grams"}, write unit = "{unit}"'
            )
        weighing = from_text(sign + data, unit, status != b"M")
        if status == b"Z" and weighing.value:  # centre of zero, but on a UMC600 a recalled tare
            return fault(f"shows something other than its weight; {_SEE_DISPLAY}")
        return with_width(weighing, len(data), padded=True)


class SmaParser(LineParser):
    """The Scale Manufacturers Association's reply: five flags, ten characters, three of unit."""

    frame = re.compile(
        rb"^(?:(?P<status>[ ZOUEIT])\d(?P<mode>[GNTgn])(?P<motion>[ M])[ -~]"
        rb"(?P<data>[-+ \d.:]{10})(?P<unit>[ /A-Za-z%]{3})|(?P<bare>[?!]))$"
    )

    def _decode(self, match: re.Match[bytes]) -> ScaleFrame | None:
        status, data = match["status"], match["data"]
        if match["bare"] == b"?":
            return garbled("does not understand W; set its interface to SMA")
        if match["bare"]:
            return garbled("reports a transmission fault; check parity and baud rate")
        if status in b"OU":
            return out_of_range()
        if status not in b" Z" or b"--" in data:
            return fault(f"gives no weight (status {status.decode()!r}); {_SEE_DISPLAY}")
        if match["mode"] == b"T":
            return None
        return from_text(data, match["unit"].decode().strip() or None, match["motion"] != b"M")


class SartoriusParser(LineParser):
    """SBI: 14 characters, after a label of 6 if so set. In motion, it leaves out its unit."""

    frame = re.compile(
        rb"^(?:(?P<label>[ -~]{6})?(?P<data>[-+ ][ \d.,\[]{8}\d)[ \]](?P<unit>[ A-Za-z%!]{3})"
        rb"|(?:Stat)? +(?:(?P<range>High|Low|HH?|LL?)"
        rb"|(?P<error>(?i:err|cal|\w{3}\.er)[ .\w]{0,12}|C|--)) *)$"
    )
    _WEIGHTS = (b"", b"N", b"N1", b"G", b"G#", b"B", b"Net")

    def _decode(self, match: re.Match[bytes]) -> ScaleFrame | None:
        if match["range"]:
            return out_of_range()
        if match["error"]:
            return fault(f"reports {match['error'].decode().strip()}; {_SEE_DISPLAY}")
        if (match["label"] or b"").strip() not in self._WEIGHTS:  # a tare, a limit, a sum
            return None
        unit = match["unit"].decode().strip()
        weighing = from_text(match["data"].replace(b"[", b""), unit or HIDDEN_UNIT, bool(unit))
        return with_width(weighing, len(match[0]), padded=True)


class OhausParser(LineParser):
    """Weight, unit, a ? while in motion, and a legend. Each series has its own widths."""

    frame = re.compile(
        rb"^(?:(?P<data>[-+ \d.,]{7,14}?)(?P<unit> ++[A-Za-z:%]{1,5}+) *+(?P<motion>\?)? *+"
        rb"(?P<legend>NET|Net|B/G|PT|TOTAL|Tare|[GNBT])?(?: ++(?:Under|Accept|Over|[\d:]{8}))? *+"
        rb"| *+(?P<error>(?i:err)[ .\w]{0,12}|ES))$"
    )

    def _decode(self, match: re.Match[bytes]) -> ScaleFrame | None:
        if match["error"] == b"ES":
            return garbled("does not understand the poll; give its print command as `poll`")
        if match["error"]:
            return fault(f"reports {match['error'].decode().strip()}; {_SEE_DISPLAY}")
        if match["legend"] in (b"T", b"Tare", b"PT", b"TOTAL"):
            return None
        data = match["data"]
        weighing = from_text(data, match["unit"].decode().strip(), match["motion"] is None)
        return with_width(weighing, len(data), is_padded(data))
