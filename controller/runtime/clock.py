"""The scan's beat."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import NamedTuple

PERIOD_S = 0.01


class Tick(NamedTuple):
    time_s: float
    late_s: float
    missed: int  # deadlines that passed with no scan


async def ticks(period_s: float = PERIOD_S) -> AsyncIterator[Tick]:
    """Deadlines are absolute, so lateness never adds up. Missed ones are skipped, not made up."""
    due_s = time.monotonic()
    while True:
        due_s += period_s
        await asyncio.sleep(due_s - time.monotonic())
        now_s = time.monotonic()
        late_s = max(now_s - due_s, 0.0)
        missed = int(late_s / period_s)
        due_s += missed * period_s
        yield Tick(now_s, late_s, missed)
