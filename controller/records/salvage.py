"""Reading all that survives of a damaged record. Nothing here writes."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from controller.errors import InputError
from controller.records import spare_copy, store
from controller.records.entry import NO_HASH, Entry, Kind, Row
from controller.records.reader import open_to_read
from controller.records.recorded_fill import Fill, assemble
from controller.records.verify import is_sound

_ROWS_AT_ONCE = 500
_MOST_MISSES = 20_000  # in a row, which is more than a spoilt page of the table's tree hides
_NONSENSE = (ValueError, LookupError, TypeError, AttributeError)
_TO_TAKE_UP = (Kind.ORDER, Kind.RESTART, Kind.CHECKPOINT)


@dataclass
class Survivors:
    fills: list[Fill] = field(default_factory=list)  # all that were started, oldest first
    spares: dict[str, list[Row]] = field(default_factory=dict)  # of the unfinished ones
    unreadable: list[str] = field(default_factory=list)  # fills with no end and no figure
    calibrations: list[Row] = field(default_factory=list)
    ledger: list[Row] = field(default_factory=list)  # bookings, and the fills of stages

    @property
    def unfinished(self) -> list[Fill]:
        return [fill for fill in self.fills if not fill.finished]

    def warnings(self) -> Iterator[str]:
        """What may be in the stage."""
        yield from (fill.what_is_loaded() for fill in self.unfinished)
        for fill_id in self.unreadable:
            yield f"fill {fill_id} may be unfinished, and the stage may hold all of its load."
        if not self.unfinished and not self.unreadable:
            yield (
                "No unfinished fill shows in what can still be read. If one ran in the part that"
                " is lost, the stage holds its load."
            )


def explained_damage(error: store.DamagedRecordError) -> InputError:
    return InputError(*error.problems, *salvage(error.folder).warnings())


def salvage(folder: Path) -> Survivors:
    found = Survivors()
    by_fill: defaultdict[str, list[Row]] = defaultdict(list)
    newest: dict[str, Row] = {}
    for row in _sound_rows(folder):
        if row.kind == Kind.CALIBRATION:
            found.calibrations.append(row)
        elif row.kind == Kind.BOOKING:
            found.ledger.append(row)
        elif row.fill_id and row.kind == Kind.CHECKPOINT:
            newest[row.fill_id] = row
        elif row.fill_id and row.kind not in (Kind.SCANS, Kind.PRESSURISED):
            by_fill[row.fill_id].append(row)
    copies = {fill_id: spare_copy.read(folder, fill_id) for fill_id in spare_copy.fill_ids(folder)}
    for fill_id in dict.fromkeys([*by_fill, *newest, *copies]):
        rows, checkpoint = by_fill[fill_id], newest.get(fill_id)
        kinds = {row.kind for row in rows}
        if copy := copies.get(fill_id):
            rows = [row for row in copy[:-1] if row.kind not in kinds] + rows
            checkpoint = max(copy[-1], checkpoint or copy[-1], key=serial_of)
        if not (checkpoint or Kind.RESULT in kinds or fill_id in copies):
            continue  # it was armed and never started
        ended = not kinds.isdisjoint({Kind.RESULT, Kind.CLOSED})
        fill = _assembled(rows, checkpoint)
        if fill and ended:
            found.fills.append(fill)
            found.ledger += rows if fill.stage else []
        elif fill and checkpoint:
            found.fills.append(fill)
            last = {row.kind: row for row in (*rows, checkpoint)}
            found.spares[fill_id] = [last[kind] for kind in _TO_TAKE_UP if kind in last]
        elif not ended:
            found.unreadable.append(fill_id)
    found.ledger.sort(key=lambda row: row.seq)
    return found


def serial_of(checkpoint: Row) -> int:
    return int(Entry.from_row(checkpoint).body["checkpoint"]["serial"])


def _assembled(rows: list[Row], checkpoint: Row | None) -> Fill | None:
    try:
        entries = [Entry.from_row(row) for row in rows]
        return assemble(entries, checkpoint and Entry.from_row(checkpoint), "")
    except _NONSENSE:
        return None


def _sound_rows(folder: Path) -> Iterator[Row]:
    """A row that follows a lost one cannot be checked, and is taken if it can be understood."""
    seq, hashes = 0, [NO_HASH]
    for row in _readable_rows(folder):
        follows = row.seq == seq + 1
        if not follows or any(is_sound(row, before) for before in hashes):
            with suppress(*_NONSENSE):
                Entry.from_row(row)
                if row.kind != Kind.CHECKPOINT or serial_of(row) >= 0:
                    yield row
            hashes = [row.hash]
        else:  # the fault may lie in its hash alone, which must not condemn the next row
            hashes = [row.hash, *_digests(row, hashes[0])]
        seq = row.seq


def _digests(row: Row, previous_hash: str) -> list[str]:
    try:
        return [row.digest(previous_hash)]
    except TypeError:
        return []


def _readable_rows(folder: Path) -> Iterator[Row]:
    query = f"SELECT {store.COLUMNS} FROM entries WHERE seq >= ? ORDER BY seq LIMIT ?"
    with suppress(sqlite3.Error), closing(open_to_read(folder / store.DATABASE_NAME)) as database:
        database.text_factory = lambda raw: raw.decode(errors="replace")
        database.execute("PRAGMA writable_schema = ON")  # or a file cut short is refused whole
        database.execute("SELECT 1 FROM entries LIMIT 0")
        seq, at_once, misses = 1, _ROWS_AT_ONCE, 0
        while misses < _MOST_MISSES:
            try:
                rows = [Row._make(cells) for cells in database.execute(query, [seq, at_once])]
            except sqlite3.DatabaseError:
                if at_once == 1:
                    seq, misses = seq + 1, misses + 1
                at_once = 1
                continue
            if not rows:
                return
            yield from rows
            seq, misses = max(seq, rows[-1].seq) + 1, 0
            at_once = min(2 * at_once, _ROWS_AT_ONCE)
