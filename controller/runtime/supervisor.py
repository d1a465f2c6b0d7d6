"""Tasks that must not die unnoticed."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from typing import Any

import structlog

RETRY_S = 1.0
_FAULT_S = 2 * RETRY_S  # long enough that a part which keeps failing keeps its alarm
_LOG_EVERY_S = 10.0

log = structlog.get_logger()


class Supervisor:
    """A failure holds the line that it concerns, or every line, and is logged."""

    def __init__(self, note: Callable[[str | None, str], None]) -> None:
        self._note = note
        self._tasks: list[asyncio.Task[None]] = []
        self._failed_s: dict[str | None, float] = {}
        self._told_s: dict[tuple[str, str | None], float] = {}
        self._closing = False

    def start(
        self, name: str, work: Callable[[], Awaitable[object]], line: str | None = None
    ) -> None:
        """Run `work` until it returns, starting it afresh after each exception."""
        self._tasks.append(asyncio.create_task(self._keep(name, work, line), name=name))

    def report(self, name: str, error: BaseException, line: str | None = None) -> None:
        now_s = self._failed_s[line] = time.monotonic()
        if now_s - self._told_s.get((name, line), -math.inf) >= _LOG_EVERY_S:
            self._told_s[name, line] = now_s
            log.error("task failed", task=name, line=line, exc_info=error)
            self._note(line, f"The {name} failed: {error!r}"[:500])

    def failing(self, line: str, now_s: float) -> bool:
        failed_s = self._failed_s
        return now_s - max(failed_s.get(line, -math.inf), failed_s.get(None, -math.inf)) < _FAULT_S

    def on_loop_error(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        """For exceptions in callbacks, and in tasks that nothing waits for."""
        if error := context.get("exception"):
            self.report("event loop", error)
        else:
            loop.default_exception_handler(context)

    async def close(self) -> None:
        self._closing = True
        for task in self._tasks:
            task.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=2 * RETRY_S)

    async def _keep(
        self, name: str, work: Callable[[], Awaitable[object]], line: str | None
    ) -> None:
        while not self._closing:
            try:
                await work()
                return
            except Exception as error:
                self.report(name, error, line)
            await asyncio.sleep(RETRY_S)
