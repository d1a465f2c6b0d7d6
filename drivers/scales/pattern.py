"""Lines of text that the site file describes by a `pattern`."""

import re

from drivers.scales.frames import (
    BAD_NUMBER,
    LineParser,
    ScaleFrame,
    fault,
    from_text,
    is_padded,
    out_of_range,
    with_width,
)
from drivers.scales.template import compile_pattern, to_bytes
from drivers.settings.scale import ScaleSettings


class PatternParser(LineParser):
    def __init__(self, settings: ScaleSettings, pattern: str) -> None:
        super().__init__()
        self.frame = compile_pattern(pattern)
        self._settings = settings
        ends = to_bytes(settings.line_end) if settings.line_end else b""
        ends += bytes(byte | 0x80 for byte in ends)  # as with a parity bit
        self._ends_as_cr = bytes.maketrans(ends, b"\r" * len(ends))

    def feed(self, data: bytes) -> list[ScaleFrame]:
        return super().feed(data.translate(self._ends_as_cr))

    def _decode(self, match: re.Match[bytes]) -> ScaleFrame:
        fields, settings = match.groupdict(), self._settings
        stable = None
        if "status" in fields:
            status = fields["status"].decode().strip()
            if _is_among(status, settings.over_range):
                return out_of_range()
            stable = _is_among(status, settings.stable)
            if not stable and not _is_among(status, settings.motion):
                return fault(f"sends status {status!r}, which is in neither `stable` nor `motion`")
        digits, sign = fields["weight"], fields.get("sign", b"").strip()
        if sign not in (b"", b"+", b"-"):
            return BAD_NUMBER
        unit = fields["unit"].decode().strip() if "unit" in fields else None
        weighing = from_text(sign + digits.rstrip(), unit, stable)
        if settings.decimals and weighing.step == 1:  # the point is left to be understood
            scale = 10**settings.decimals
            weighing = weighing._replace(value=weighing.value / scale, step=1 / scale)
        return with_width(weighing, len(digits), is_padded(digits))


def _is_among(status: str, words: tuple[str, ...] | None) -> bool:
    return status in (word.strip() for word in words or ())
