"""What one frame cannot show, and those before it can."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from drivers.readings import Quality
from drivers.scales.frames import BAD_NUMBER, HIDDEN_UNIT, ScaleFrame, fault

_NEAR_STEPS, _NEAR_SHARE = 5, 0.02
_UNIT_UNKNOWN = fault("hides its unit while in motion; let it come to rest, or give `unit`")


class Continuity:
    """With no checksum, only a frame's width shows a lost digit, and each maker has its own.

    So the width is learnt. A scale that pads its number never changes it, but for a minus sign.
    One that does not may, if the weight is next to that of the frame before.
    """

    def __init__(self, stated_unit: str | None) -> None:
        self._unit = stated_unit
        self._width: int | None = None
        self._padded = False
        self._last: ScaleFrame | None = None

    def learn(self, weighing: ScaleFrame) -> None:
        """From a frame that is known to be whole."""
        self._width, self._padded = weighing.width, weighing.padded
        self._unit = weighing.unit or self._unit

    def checked(self, weighing: ScaleFrame) -> ScaleFrame:
        if weighing.quality is not Quality.GOOD:
            return weighing
        last, self._last = self._last, weighing
        if self._width is not None and weighing.width != self._width:
            signed = weighing.value < 0 and weighing.width == self._width + 1
            if not (signed if self._padded else last is not None and _near(last, weighing)):
                return BAD_NUMBER
            self._width = self._width if self._padded else weighing.width
        self._padded |= weighing.padded
        if weighing.unit != HIDDEN_UNIT:
            self._unit = weighing.unit or self._unit
            return weighing
        return weighing._replace(unit=self._unit) if self._unit else _UNIT_UNKNOWN


def checked_together(weighings: Sequence[ScaleFrame], stated_unit: str | None) -> list[ScaleFrame]:
    """For a capture, in which the frames that come later can speak too."""
    good = [each for each in weighings if each.quality is Quality.GOOD]
    told = next((each.unit for each in good if each.unit), None)
    continuity, counts = Continuity(stated_unit or told), Counter(each.width for each in good)
    usual = next((one for one, other in pairwise(good) if one.width == other.width), None)
    if usual is None or usual.padded:
        usual = max(good, key=lambda each: (counts[each.width], each.width or 0), default=None)
    if usual is not None:
        continuity.learn(usual)
    return [
        BAD_NUMBER if each.doubtful and counts[each.width] == 1 else continuity.checked(each)
        for each in weighings
    ]


def _near(one: ScaleFrame, other: ScaleFrame) -> bool:
    room = max(_NEAR_STEPS * (one.step or 0.0), _NEAR_SHARE * abs(one.value))
    return (one.unit, one.step) == (other.unit, other.step) and abs(one.value - other.value) <= room
