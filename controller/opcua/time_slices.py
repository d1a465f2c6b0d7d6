"""Long work goes in slices and in turn, so that a command finds the process free at once."""

import asyncio
import time
import weakref
from collections.abc import Awaitable, Callable, Hashable, Sequence
from typing import TypeVar

from controller.opcua.standard import Codes, ServiceError

_SLICE_S = 0.002

Pause = Callable[[], Awaitable[None]]
T = TypeVar("T")
R = TypeVar("R")


class FairLock:
    """A lock for which each party queues once, however many of its tasks are waiting."""

    def __init__(self) -> None:
        self.shared = asyncio.Lock()
        self._lanes: weakref.WeakValueDictionary[Hashable, asyncio.Lock]
        self._lanes = weakref.WeakValueDictionary()

    def lane(self, party: Hashable) -> asyncio.Lock:
        """Take this first, then `shared`."""
        return self._lanes.setdefault(party, asyncio.Lock())


class Turns:
    def __init__(self) -> None:
        self._floor = FairLock()
        self._until_s = 0.0

    async def pause(self, party: Hashable) -> None:
        """Returns at once while the slice lasts. Otherwise the sockets are read first."""
        if time.monotonic() > self._until_s:
            async with self._floor.lane(party), self._floor.shared:
                await asyncio.sleep(0)
            self._until_s = time.monotonic() + _SLICE_S


def within(operations: Sequence[T] | None, most: int) -> Sequence[T]:
    if not operations:
        raise ServiceError(Codes.BadNothingToDo)
    if len(operations) > most:
        raise ServiceError(Codes.BadTooManyOperations)
    return operations


async def each(operations: Sequence[T], work: Callable[[T], R], pause: Pause) -> list[R]:
    results = []
    for operation in operations:
        await pause()
        results.append(work(operation))
    return results
