"""Reading the record, from any process and at any time."""

import os
import sqlite3
import sys
import zlib
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from controller.errors import InputError
from controller.records import store
from controller.records.entry import Entry, Kind, Row
from controller.records.recorded_fill import Fill, assemble
from controller.records.scans import StoredScan, unpack_scans
from drivers.readings import Quality

_HAS = "EXISTS (SELECT 1 FROM entries e WHERE e.fill_id = entries.fill_id AND e.kind = '{}')"
_STARTED = f"({_HAS.format(Kind.CHECKPOINT)} OR {_HAS.format(Kind.RESULT)})"
_UNFINISHED = f"{_HAS.format(Kind.CHECKPOINT)} AND NOT {_HAS.format(Kind.RESULT)}"
_BULKY = (Kind.SCANS, Kind.CHECKPOINT)
_ROWS_AT_ONCE = 200
_JSON = "CASE WHEN json_valid(body) THEN json_extract(body, '$.{}') END"
_OF_A_STAGE = (
    f"(kind = '{Kind.ORDER}' AND {_JSON.format('intent.key')} {{0}} AND {_STARTED}"
    f" OR kind = '{Kind.BOOKING}' AND {_JSON.format('key')} {{0}})"
)


class Records:
    """Every method raises InputError if the record is damaged, unreadable or of a newer format."""

    def __init__(self, data_dir: Path) -> None:
        self.folder = data_dir
        self._database: sqlite3.Connection | None = None
        self._unlocked_as: object = None  # the files as they were, if it was opened with no lock

    def __enter__(self) -> Self:
        store.make_folder(self.folder)
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        if self._database is not None:
            self._database.close()
            self._database = None

    def results(self, line: str | None = None, limit: int | None = None) -> list[dict[str, Any]]:
        """Of every fill that was started, oldest first; `limit` keeps the newest."""
        return [fill.result() for fill in self.fills(line, limit)]

    def fills(self, line: str | None = None, limit: int | None = None) -> list[Fill]:
        """Without their pressure ramps, which are slow to read."""
        ids = self._fill_ids(f"{_STARTED} AND (?1 IS NULL OR line = ?1)", [line])
        kept = ids if limit is None else ids[max(len(ids) - limit, 0) :]
        return [self._fill(fill_id, (*_BULKY, Kind.PRESSURISED)) for fill_id in kept]

    def has_fills(self, line: str) -> bool:
        return bool(self._fill_ids(f"{_STARTED} AND line = ?", [line]))

    def has_fill(self, fill_id: str) -> bool:
        return fill_id.isascii() and bool(self._fill_ids("+fill_id = ?", [fill_id]))

    def stage_entries(self, key: str | None = None) -> list[Fill | Entry]:
        """The started fills and the bookings of one stage, or of all, in order."""
        if key is not None and not key.isprintable():
            return []
        test, values = ("<> ''", []) if key is None else ("= ?1 AND ?1 <> ''", [key])
        return [
            self._fill(entry.fill_id, (*_BULKY, Kind.PRESSURISED)) if entry.fill_id else entry
            for entry in list(self._entries(_OF_A_STAGE.format(test), values))
        ]

    def recovered_at(self) -> datetime | None:
        """When this record was begun from what was left of a damaged one."""
        first = next(self._entries("seq = 1", []), None)
        return first.at if first and first.body.get("recovered") else None

    def stage_names(self) -> list[str]:
        name = f"coalesce({_JSON.format('intent.label.stage')}, {_JSON.format('stage')})"
        query = f"SELECT DISTINCT {name} FROM entries WHERE {_OF_A_STAGE.format('> ?1')}"
        with self.understanding():
            database = self.database()
            return [str(each) for (each,) in database.execute(query, [""])] if database else []

    def unfinished(self) -> list[Fill]:
        return [self.fill(fill_id) for fill_id in self._fill_ids(_UNFINISHED, [])]

    def fill(self, fill_id: str) -> Fill:
        if not self.has_fill(fill_id):
            raise InputError(
                f"{self.folder}: there is no fill {fill_id!r}. `fuelctl records list` shows the"
                " fills on record."
            )
        return self._fill(fill_id, _BULKY)

    def entries(
        self, kind: str | None = None, line: str | None = None, fill_id: str | None = None
    ) -> Iterator[Entry]:
        given = {"kind": kind, "line": line, "fill_id": fill_id}
        wanted = {column: value for column, value in given.items() if value is not None}
        where = " AND ".join(f"{column} = ?" for column in wanted) or "1"
        return self._entries(where, list(wanted.values()))

    def latest(self, kinds: Sequence[str], count: int, before_seq: int = 0) -> list[Entry]:
        """Newest first."""
        among = f"kind IN ({', '.join('?' * len(kinds))}){' AND seq < ?' if before_seq else ''}"
        newest = f"SELECT seq FROM entries WHERE {among} ORDER BY seq DESC LIMIT ?"
        values = [*kinds, *([before_seq] if before_seq else []), count]
        return list(self._entries(f"seq IN ({newest})", values))[::-1]

    def alarms_after(self, fill: Fill) -> Iterator[Entry]:
        """Those of its line from its close until the next fill that was started."""
        later = "line = ?1 AND seq > ?2 AND fill_id IS NOT ?3 AND kind = '{}'"
        following = f"SELECT min(seq) FROM entries WHERE {later.format(Kind.ORDER)} AND {_STARTED}"
        condition = f"{later.format(Kind.ALARM)} AND seq < coalesce(({following}), seq + 1)"
        return self._entries(condition, [fill.line, fill.entries[0].seq, fill.id])

    def timed_entries(self, fill_id: str, *kinds: Kind) -> Iterator[tuple[float, Entry]]:
        """Each with what must be added to the scan's clock to give Unix time."""
        offset_s, wanted = 0.0, [Kind.ORDER, Kind.RESTART, *kinds]
        condition = f"fill_id = ? AND kind IN ({', '.join('?' * len(wanted))})"
        with self.understanding():
            for entry in self._entries(condition, [fill_id, *wanted]):
                if entry.kind in (Kind.ORDER, Kind.RESTART):
                    offset_s = entry.at.timestamp() - entry.body["clock_s"]
                if entry.kind in kinds:
                    yield offset_s, entry

    def scans(self, fill_id: str) -> Iterator[tuple[float, StoredScan]]:
        """Each with what must be added to its clock to give Unix time."""
        with self.understanding():
            for offset_s, entry in self.timed_entries(fill_id, Kind.SCANS):
                for stored in unpack_scans(entry.data):
                    yield offset_s, stored

    def last_witnessed_kg(self, fill_id: str) -> float | None:
        """The second witness's newest good reading in a fill."""
        newest = f"SELECT max(seq) FROM entries WHERE fill_id = ? AND kind = '{Kind.SCANS}'"
        before = sys.maxsize
        with self.understanding():
            while entry := next(
                self._entries(f"seq = ({newest} AND seq < ?)", [fill_id, before]), None
            ):
                readings = [each for scan, _ in unpack_scans(entry.data) for each in scan.witness]
                if good := [each for each in readings if each.quality is Quality.GOOD]:
                    return good[-1].kg
                before = entry.seq
        return None

    def rows(self, condition: str, values: Sequence[object] = ()) -> Iterator[Row]:
        """In order. No query stays open, or a reader that pauses would make the log grow."""
        with self.understanding():
            if database := self.database():
                query = f"SELECT seq FROM entries WHERE {condition} ORDER BY seq"
                numbers = array("q", (seq for (seq,) in database.execute(query, values)))
                for at in range(0, len(numbers), _ROWS_AT_ONCE):
                    some = ", ".join(map(str, numbers[at : at + _ROWS_AT_ONCE]))
                    query = f"SELECT {store.COLUMNS} FROM entries WHERE seq IN ({some}) ORDER BY 1"
                    rows = database.execute(query).fetchall()
                    self._refuse_if_changed()
                    yield from map(Row._make, rows)

    def database(self) -> sqlite3.Connection | None:
        """None while nothing has been recorded."""
        path = self.folder / store.DATABASE_NAME
        if self._database is None:
            try:
                head = store.read_head(self.folder)
            except store.DamagedRecordError:  # the checks say so, and the entries can still be read
                if not self._open(path):
                    raise
            else:
                if not self._open(path):
                    store.check_head(None, self.folder, head)
        return self._database

    @contextmanager
    def understanding(self) -> Iterator[None]:
        """Turn whatever a spoilt file makes the decoders raise into a message."""
        try:
            try:
                yield
            except Exception:
                self._refuse_if_changed()
                raise
        except (OSError, sqlite3.Error) as error:
            if isinstance(error, sqlite3.Error) and store.is_damage(error):
                raise store.DamagedRecordError(self.folder, str(error)[:200]) from error
            raise InputError(
                f"{self.folder}: the record cannot be read ({error}). Check this user's rights."
            ) from error
        except (ValueError, LookupError, TypeError, AttributeError, zlib.error) as error:
            raise store.DamagedRecordError(self.folder, "an entry cannot be understood") from error

    def _open(self, path: Path) -> bool:
        """Whether it holds a record."""
        if not path.exists() or not path.stat().st_size:
            return False
        self._unlocked_as = _stamp(path) if _cannot_lock(path) else None
        database = open_to_read(path)
        try:
            if store.has_schema(database, self.folder):
                self._database = database
        finally:
            if self._database is None:
                database.close()
        return self._database is not None

    def _refuse_if_changed(self) -> None:
        if self._unlocked_as and self._unlocked_as != _stamp(self.folder / store.DATABASE_NAME):
            raise InputError(
                f"{self.folder}: a controller began to write while the record was being read. Give"
                " the command again."
            )

    def _entries(self, condition: str, values: Sequence[object]) -> Iterator[Entry]:
        with self.understanding():
            yield from map(Entry.from_row, self.rows(condition, values))

    def _fill_ids(self, condition: str, values: Sequence[object]) -> list[str]:
        orders = self.rows(f"kind = '{Kind.ORDER}' AND {condition}", values)
        return [row.fill_id for row in orders if row.fill_id]

    def _fill(self, fill_id: str, without: Sequence[Kind]) -> Fill:
        def newest(condition: str) -> Entry | None:
            seq = f"SELECT max(seq) FROM entries WHERE fill_id = ? AND {condition}"
            return next(self._entries(f"seq = ({seq})", [fill_id]), None)

        marks = ", ".join("?" * len(without))
        condition = f"fill_id = ? AND kind NOT IN ({marks})"
        with self.understanding():
            entries = list(self._entries(condition, [fill_id, *without]))
            last = newest("1") or entries[-1]
            return assemble(entries, newest(f"kind = '{Kind.CHECKPOINT}'"), last.hash)


def open_to_read(path: Path) -> sqlite3.Connection:
    uri = f"{path.resolve().as_uri()}?mode=ro{'&immutable=1' if _cannot_lock(path) else ''}"
    return sqlite3.connect(uri, uri=True, isolation_level=None)


def _cannot_lock(path: Path) -> bool:
    """SQLite makes files beside the database even to read it, which a read-only folder forbids."""
    return not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()


def _stamp(path: Path) -> object:
    with suppress(OSError):
        status = path.stat()
        return status.st_mtime_ns, status.st_size, Path(f"{path}-wal").exists()
    return "gone"
