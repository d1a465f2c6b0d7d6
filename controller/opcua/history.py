"""Raw history of the process values, for trends. The record of a fill is kept elsewhere."""

import asyncio
import sqlite3
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, TypeVar

import structlog
from asyncua import ua

from controller.errors import InputError
from controller.opcua.standard import Codes, ServiceError, data_value, status

FORMAT = 1
KEPT_S = 30 * 86400
IDLE_SPACING_S = 10.0
_UNSAVED_MOST = 50_000
_MICRO = 1_000_000
_FOR_EVER_US = 2**62
_EPOCH = datetime.fromtimestamp(0, UTC)
_TUNING = "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA cache_size = -256;"
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS samples (
    node TEXT, time_us INTEGER, status INTEGER NOT NULL, value, PRIMARY KEY (node, time_us)
) WITHOUT ROWID;
PRAGMA user_version = {FORMAT};
"""
# The last old value stays: it is where a trend of the days that are kept begins.
_PRUNE = """
DELETE FROM samples WHERE node = :node AND time_us <
    (SELECT max(time_us) FROM samples WHERE node = :node AND time_us < :oldest_us)
"""

T = TypeVar("T")
Row = tuple[str, int, int, Any]
log = structlog.get_logger()


class History:
    """Keeps every change of a line that is busy. Of a resting line's noise it keeps a sample."""

    def __init__(self, data: Path) -> None:
        self._path = data / "history.sqlite"
        self._thread = ThreadPoolExecutor(1, "history")
        self._unsaved: deque[Row] = deque(maxlen=_UNSAVED_MOST)
        self._last: dict[str, Row] = {}
        self._held_back: dict[str, Row] = {}
        self._busy: dict[str, bool] = {}
        self._prune_at_s = 0.0
        self._failing = False

    async def open(self) -> None:
        try:
            self._database = await self._in_thread(self._open)
        except sqlite3.Error as error:
            raise InputError(
                f"{self._path}: {error}. It holds trends only, so you may move it away"
            ) from error

    async def close(self) -> None:
        await self.save()
        await self._in_thread(self._database.close)
        self._thread.shutdown()

    def set_busy(self, line: str, busy: bool) -> None:
        self._busy[line] = busy

    def add(self, line: str, name: str, value: ua.DataValue) -> None:
        node = f"{line}.{name}"
        plain = value.Value.Value if value.Value else None
        code = value.StatusCode.value if value.StatusCode else 0
        row = (node, _microseconds(value.SourceTimestamp) or 0, code, plain)
        last = self._last.get(node)
        if last and last[2] == Codes.BadNoCommunication != code:
            # The scan that ends a silence may be older than the moment when that was noticed.
            row = (node, max(row[1], last[1] + 1), code, plain)
        if last and last[2] == code and isinstance(plain, float) and not self._busy.get(line):
            self._held_back[node] = row
        else:
            self._keep(row)

    async def save(self) -> None:
        for node, row in list(self._held_back.items()):
            if abs(time.time() - self._last[node][1] / _MICRO) >= IDLE_SPACING_S:
                self._keep(row)
        rows = list(self._unsaved)
        self._unsaved.clear()
        try:
            await self._in_thread(lambda: self._write(rows))
        except sqlite3.Error as error:
            if not self._failing:
                log.error("history cannot be written", path=str(self._path), cause=str(error))
            self._failing = True
        else:
            self._failing = False

    async def read(
        self, node: str, details: ua.ReadRawModifiedDetails, resume_us: int | None, most: int
    ) -> tuple[list[Row], int | None]:
        """The rows of one reply, and the time from which to go on if there are more."""
        count = min(details.NumValuesPerNode or most, most)
        await self.save()
        present = self._held_back.get(node) or self._last.get(node)
        try:
            rows = await self._in_thread(
                lambda: self._select(node, details, resume_us, count + 1, present)
            )
        except sqlite3.Error:
            raise ServiceError(Codes.BadResourceUnavailable) from None
        # With only one of the two times, the count is the span: Part 11, Read raw functionality.
        is_span = _microseconds(details.StartTime) is None or _microseconds(details.EndTime) is None
        done = len(rows) <= count or (is_span and count == details.NumValuesPerNode)
        return rows[:count], None if done else rows[count][1]

    def _select(
        self,
        node: str,
        details: ua.ReadRawModifiedDetails,
        resume_us: int | None,
        count: int,
        present: Row | None,
    ) -> list[Row]:
        start_us, end_us = _microseconds(details.StartTime), _microseconds(details.EndTime)
        backwards = start_us is None or (end_us is not None and end_us < start_us)
        if start_us is None:
            start_us, end_us = end_us, None
        low_us, high_us = (end_us, start_us) if backwards else (start_us, end_us)
        low, high = -_FOR_EVER_US if low_us is None else low_us, high_us or _FOR_EVER_US
        before: list[Row] = []
        after: list[Row] = []
        if not details.ReturnBounds:
            if low != high:  # the span includes its start and not its end
                low, high = (low + 1, high) if backwards else (low, high - 1)
        elif start_us is not None:
            before = self._rows(node, -_FOR_EVER_US, low, 1, backwards=True)
            if not before and low_us is not None:
                before = [(node, low, Codes.BadBoundNotFound, None)]
            after = self._rows(node, max(high, low + 1), _FOR_EVER_US, 1, backwards=False)
            if not after and present:
                # Only changes are stored, so the value as it still stands is the later bound.
                after = [(node, max(int(time.time() * _MICRO), present[1] + 1), *present[2:])]
            elif not after and high_us is not None:
                after = [(node, high, Codes.BadBoundNotFound, None)]
            low, high = low + 1, high - 1
        if resume_us is not None:
            low, high = (low, min(high, resume_us)) if backwards else (max(low, resume_us), high)
        first, last = (after, before) if backwards else (before, after)
        if resume_us is not None:
            first = []
        return [*first, *self._rows(node, low, high, count, backwards), *last][:count]

    def _rows(self, node: str, low_us: int, high_us: int, count: int, backwards: bool) -> list[Row]:
        query = (
            "SELECT * FROM samples WHERE node = ? AND time_us BETWEEN ? AND ?"
            f" ORDER BY time_us {'DESC' if backwards else 'ASC'} LIMIT ?"
        )
        return self._database.execute(query, (node, low_us, high_us, count)).fetchall()

    def _keep(self, row: Row) -> None:
        self._held_back.pop(row[0], None)
        self._last[row[0]] = row
        self._unsaved.append(row)

    async def _in_thread(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    def _open(self) -> sqlite3.Connection:
        database = sqlite3.connect(self._path)
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > FORMAT:
            database.close()
            raise InputError(
                f"{self._path} has format {version}, and this fuelctl reads {FORMAT}. Upgrade it"
            )
        database.executescript(_TUNING + _SCHEMA)
        return database

    def _write(self, rows: list[Row]) -> None:
        with self._database as database:
            database.executemany("INSERT OR REPLACE INTO samples VALUES (?, ?, ?, ?)", rows)
            if self._last and time.monotonic() >= self._prune_at_s:
                self._prune_at_s = time.monotonic() + 3600
                oldest_us = int((time.time() - KEPT_S) * _MICRO)
                old = [{"node": node, "oldest_us": oldest_us} for node in list(self._last)]
                database.executemany(_PRUNE, old)


def _microseconds(moment: datetime | None) -> int | None:
    """None for a time that was left out, which OPC UA writes as the year 1601."""
    if moment is None or moment.year <= 1601:
        return None
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)


def as_data_value(row: Row) -> ua.DataValue:
    _, time_us, code, value = row
    moment = _EPOCH + timedelta(microseconds=time_us)
    return data_value(ua.Variant(value), status(code), moment, moment)
