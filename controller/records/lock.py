"""One controller to a data folder."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from controller.errors import InputError
from controller.records.store import make_folder
from controller.records.writer import explained

LOCK_NAME = "controller.lock"


class FolderHeldError(InputError):
    def __init__(self, folder: Path) -> None:
        super().__init__(
            f"{folder}: another controller holds this data folder. Stop that one first, or give it"
            " the command over OPC UA. The lock is never stale, so do not delete its file."
        )


@contextmanager
def hold_folder(folder: Path) -> Iterator[None]:
    """The lock is SQLite's on an empty database: portable, and it dies with its process."""
    make_folder(folder)
    with explained(folder):
        lock = sqlite3.connect(folder / LOCK_NAME, timeout=0, isolation_level=None)
    with closing(lock):
        with explained(folder):
            try:
                lock.execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise
                raise FolderHeldError(folder) from error
        yield
