"""Appending to the chain. Any process may; SQLite's write lock keeps them in order."""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from controller.errors import InputError
from controller.records import spare_copy, store
from controller.records.entry import Draft, Kind, Row

_BUSY_TIMEOUT_S = 5.0
_WAL_BYTES = 8 * 2**20  # twice the size at which SQLite empties it


class Writer:
    """Blocks on the disk. After any error it may simply be called again."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._path = folder / store.DATABASE_NAME
        self._database: sqlite3.Connection | None = None
        self._inode: int | None = None
        self._in_doubt: store.Head | None = None

    def open(self) -> None:
        """Make the record if there is none. Raises InputError if it cannot be added to."""
        store.make_folder(self.folder)
        with explained(self.folder), self._transaction():
            pass

    def append(self, drafts: Sequence[Draft]) -> None:
        """Write and sync all of `drafts`, or none. After an error, pass the same ones again."""
        with self._transaction() as database:
            # A commit that reported an error may have reached the disk all the same.
            if not (self._in_doubt and store.holds(database, self._in_doubt)):
                head = store.last_entry(database)
                for draft in drafts:
                    row = draft.chained(head.seq + 1, head.hash)
                    database.execute("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)
                    head = store.Head(row.seq, row.hash)
                self._in_doubt = head
        with self._transaction() as database:
            store.write_head(self.folder, store.last_entry(database))
            changed = {d.fill_id for d in drafts if d.kind in (Kind.CHECKPOINT, Kind.RESULT)}
            for fill_id in filter(None, changed):
                self._update_spare(database, fill_id)
        self._in_doubt = None

    def close(self) -> None:
        if self._database is not None:
            with suppress(sqlite3.Error):
                self._database.close()
            self._database = None

    def _update_spare(self, database: sqlite3.Connection, fill_id: str) -> None:
        def newest(*kinds: Kind) -> list[Row]:
            seq = "SELECT max(seq) FROM entries WHERE fill_id = ? AND kind = ?"
            query = f"SELECT {store.COLUMNS} FROM entries WHERE seq = ({seq})"
            return [
                Row._make(r) for kind in kinds for r in database.execute(query, [fill_id, kind])
            ]

        if newest(Kind.RESULT):
            spare_copy.drop(self.folder, fill_id)
        else:
            spare_copy.keep(self.folder, fill_id, newest(Kind.ORDER, Kind.RESTART, Kind.CHECKPOINT))

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            # SQLite would go on writing to a file that has been deleted or replaced.
            if self._inode is not None and self._path.stat().st_ino != self._inode:
                raise OSError(f"{self._path} was replaced while in use")
            database = self._database = self._database or self._connect()
            database.execute("BEGIN IMMEDIATE")
            self._check_or_create(database)
            yield database
            database.execute("COMMIT")
            self._inode = self._inode or self._path.stat().st_ino
        except BaseException:
            self.close()
            raise

    def _connect(self) -> sqlite3.Connection:
        # Opening an empty database would delete its log, which may be all that is left.
        if not self._path.exists() or not self._path.stat().st_size:
            store.check_head(None, self.folder, store.read_head(self.folder))
        database = sqlite3.connect(
            self._path, timeout=_BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False
        )
        try:
            store.has_schema(database, self.folder)  # a newer format is refused untouched
            if not self._path.stat().st_size:
                # A rollback journal, left by a crash in the next step, would lock readers out.
                database.execute("PRAGMA journal_mode = MEMORY")
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("PRAGMA synchronous = FULL")
            database.execute(f"PRAGMA journal_size_limit = {_WAL_BYTES}")
        except BaseException:
            database.close()
            raise
        return database

    def _check_or_create(self, database: sqlite3.Connection) -> None:
        """Never add to a shortened chain: moving the head up would hide the loss."""
        head = store.read_head(self.folder)
        made = store.has_schema(database, self.folder)
        store.check_head(database if made else None, self.folder, head)
        if not made:
            store.write_head(self.folder, store.EMPTY)
            for statement in store.SCHEMA:
                database.execute(statement)


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    """Turn a failure to write into an error that the user can act on."""
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        if isinstance(error, sqlite3.Error) and store.is_damage(error):
            raise store.DamagedRecordError(folder, str(error)) from error
        raise InputError(
            f"{folder}: the record cannot be written ({error}). Check the free space on its disk,"
            " and that this user may write there."
        ) from error


def append_entry(
    data_dir: Path,
    kind: str,
    body: Mapping[str, object],
    *,
    user: str = "",
    line: str | None = None,
    fill_id: str | None = None,
) -> None:
    """Put one entry on the record, whether or not a controller is running."""
    with closing(Writer(data_dir)) as writer, explained(data_dir):
        writer.open()
        writer.append([Draft(kind, {"user": user, **body}, line, fill_id)])
