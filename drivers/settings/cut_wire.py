"""Whether an analogue input, as the site file gives it, can tell a cut wire from a reading."""

from collections.abc import Sequence

from drivers.maps import BEYOND_SPAN, Status

CUT_WIRE_MEND = (
    "give the module's `fault_bits` or `status`, or put a 4-20 mA signal on a 0-20 mA input"
)


def shows_a_cut_wire(
    raw: tuple[float, float], fault_bits: Sequence[int], statuses: Sequence[Status]
) -> bool:
    """With no signal a module reads 0, which must lie well below the span or come with a flag."""
    low, high = raw
    flagged = any(each.valid or each.fault or each.over_range for each in statuses)
    return bool(fault_bits) or flagged or low > BEYOND_SPAN * (high - low)
