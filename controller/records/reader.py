"""Reading the record, from any process and at any time."""

import os
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from controller.errors import InputError
from controller.records import store
from controller.records.entry import Entry, Kind, Row
from controller.records.fill import Fill, assemble
from controller.records.scans import StoredScan, TracePoint, unpack_scans, unpack_trace

_HAS = "EXISTS (SELECT 1 FROM entries e WHERE e.fill_id = entries.fill_id AND e.kind = '{}')"
_STARTED = f"({_HAS.format(Kind.CHECKPOINT)} OR {_HAS.format(Kind.RESULT)})"
_UNFINISHED = f"{_HAS.format(Kind.CHECKPOINT)} AND NOT {_HAS.format(Kind.RESULT)}"
_BULKY = (Kind.SCANS, Kind.CHECKPOINT)


class Records:
    """Every method raises InputError if the record is damaged, unreadable or of a newer format."""

    def __init__(self, data_dir: Path) -> None:
        self.folder = data_dir
        self._database: sqlite3.Connection | None = None

    def __enter__(self) -> Self:
        store.make_folder(self.folder)
        return self

    def __exit__(self, *exception: object) -> None:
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

    def unfinished(self) -> list[Fill]:
        return [self.fill(fill_id) for fill_id in self._fill_ids(_UNFINISHED, [])]

    def fill(self, fill_id: str) -> Fill:
        if not fill_id.isascii() or not self._fill_ids("+fill_id = ?", [fill_id]):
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
        return self._entries(f"{where} ORDER BY seq", list(wanted.values()))

    def trace(self, fill_id: str) -> list[TracePoint]:
        with self.understanding():
            return [
                point._replace(at=point.at + offset_s)
                for offset_s, data in self._blocks(fill_id)
                for point in unpack_trace(data)
            ]

    def scans(self, fill_id: str) -> Iterator[tuple[float, StoredScan]]:
        """Each with what must be added to its clock to give Unix time."""
        with self.understanding():
            for offset_s, data in self._blocks(fill_id):
                for stored in unpack_scans(data):
                    yield offset_s, stored

    def rows(self, condition: str, values: Sequence[object] = ()) -> Iterator[Row]:
        with self.understanding():
            if database := self.database():
                query = f"SELECT {store.COLUMNS} FROM entries WHERE {condition}"
                yield from map(Row._make, database.execute(query, values))

    def database(self) -> sqlite3.Connection | None:
        """None while nothing has been recorded."""
        path = self.folder / store.DATABASE_NAME
        if self._database is None:
            head = store.read_head(self.folder)
            if path.exists():
                self._database = _open_if_made(path)
            if self._database is None:
                store.check_head(None, self.folder, head)
        return self._database

    @contextmanager
    def understanding(self) -> Iterator[None]:
        """Turn whatever a spoilt file makes the decoders raise into a message."""
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            if isinstance(error, sqlite3.Error) and store.is_damage(error):
                raise store.DamagedRecordError(self.folder, str(error)[:200]) from error
            raise InputError(
                f"{self.folder}: the record cannot be read ({error}). Check this user's rights."
            ) from error
        except (ValueError, LookupError, TypeError, AttributeError, zlib.error) as error:
            raise store.DamagedRecordError(self.folder, "an entry cannot be understood") from error

    def _entries(self, condition: str, values: Sequence[object]) -> Iterator[Entry]:
        with self.understanding():
            yield from map(Entry.from_row, self.rows(condition, values))

    def _fill_ids(self, condition: str, values: Sequence[object]) -> list[str]:
        orders = self.rows(f"kind = '{Kind.ORDER}' AND {condition} ORDER BY seq", values)
        return [row.fill_id for row in orders if row.fill_id]

    def _fill(self, fill_id: str, without: Sequence[Kind]) -> Fill:
        def newest(condition: str) -> Entry | None:
            seq = f"SELECT max(seq) FROM entries WHERE fill_id = ? AND {condition}"
            return next(self._entries(f"seq = ({seq})", [fill_id]), None)

        marks = ", ".join("?" * len(without))
        condition = f"fill_id = ? AND kind NOT IN ({marks}) ORDER BY seq"
        with self.understanding():
            entries = list(self._entries(condition, [fill_id, *without]))
            last = newest("1") or entries[-1]
            return assemble(entries, newest(f"kind = '{Kind.CHECKPOINT}'"), last.hash)

    def _blocks(self, fill_id: str) -> Iterator[tuple[float, bytes]]:
        offset_s = 0.0
        condition = "fill_id = ? AND kind IN (?, ?, ?) ORDER BY seq"
        for entry in self._entries(condition, [fill_id, Kind.ORDER, Kind.RESTART, Kind.SCANS]):
            if entry.kind == Kind.SCANS:
                yield offset_s, entry.data
            else:
                offset_s = entry.at.timestamp() - entry.body["clock_s"]


def _open_if_made(path: Path) -> sqlite3.Connection | None:
    # SQLite wants to make files beside the database even to read it, which a backup on read-only
    # media cannot allow. With no log beside it, no writer has it open.
    at_rest = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
    uri = f"{path.resolve().as_uri()}?mode=ro{'&immutable=1' if at_rest else ''}"
    database = sqlite3.connect(uri, uri=True, isolation_level=None)
    made = False
    try:
        made = store.has_schema(database, path.parent)
    finally:
        if not made:
            database.close()
    return database if made else None
