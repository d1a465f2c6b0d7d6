"""The scan's monotonic times, as dates."""

import time
from datetime import UTC, datetime

_offset_s = 0.0


def wall_time(monotonic_s: float) -> datetime:
    """The same instant gives the same date every time, until someone sets the clock."""
    global _offset_s
    offset_s = time.time() - time.monotonic()
    if abs(offset_s - _offset_s) > 0.1:
        _offset_s = offset_s
    return datetime.fromtimestamp(monotonic_s + _offset_s, UTC)
