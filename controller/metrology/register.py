"""The calibration register: an SQLite file in the data folder that is only ever added to.

It is small, so that each Arm can read it whole. Every entry also goes on the hash-chained record.
"""

import json
import sqlite3
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import Annotated, TypeVar

from pydantic import AwareDatetime, StringConstraints

from controller.errors import InputError
from controller.metrology.meter_fit import MeterFit
from controller.metrology.stored import FORMAT, Stored
from controller.records.writer import append_entry

FILE_NAME = "calibrations.sqlite"
LONGEST_TEXT = 1000
Text = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=LONGEST_TEXT)
]


class Instrument(StrEnum):
    SCALE = "scale"
    GAS_METER = "gas_meter"

    @property
    def label(self) -> str:
        return self.replace("_", " ")


class Entry(Stored):
    number: int = 0  # given by the register
    line: str
    user: str
    entered: AwareDatetime

    @abstractmethod
    def summary(self) -> str: ...


class Calibration(Entry):
    """The figures of a calibration certificate. None: it does not state that one."""

    instrument: Instrument
    calibrated: date
    certificate: Text
    error_percent: float
    reference_error_percent: float | None = None
    zero_change_percent: float | None = None
    sensitivity_change_percent: float | None = None
    cell_sensitivity_spread_percent: float | None = None
    cell_impedance_spread_percent: float | None = None
    insulation_megohm: float | None = None

    def summary(self) -> str:
        return f"{self.instrument.label} calibrated {self.calibrated}, {self.certificate}"


class RampRun(Entry):
    """A calibration of the gas meter on the scale. It has no effect until it is accepted."""

    fit: MeterFit
    records: tuple[str, ...]  # the ids under which its ramps were recorded
    simulated: bool

    def summary(self) -> str:
        return f"{'simulated ' if self.simulated else ''}calibration run, {self.fit.summary()}"


class Acceptance(Entry):
    run: int

    def summary(self) -> str:
        return f"accepted entry {self.run}"


class Override(Entry):
    """Leave to arm despite the findings that stood when it was given, and no others."""

    reason: Text
    until: date
    findings: tuple[str, ...]

    def summary(self) -> str:
        return f"override until {self.until}: {self.reason}"


class Withdrawal(Entry):
    entry: int
    reason: Text

    def summary(self) -> str:
        return f"withdrew entry {self.entry}: {self.reason}"


_KINDS: dict[str, type[Entry]] = {
    "calibration": Calibration,
    "ramp_run": RampRun,
    "acceptance": Acceptance,
    "override": Override,
    "withdrawal": Withdrawal,
}
AnEntry = TypeVar("AnEntry", bound=Entry)


def kind_of(entry: Entry) -> str:
    return next(kind for kind, model in _KINDS.items() if type(entry) is model)


def read_register(data_dir: Path) -> tuple[Entry, ...]:
    """Every entry, oldest first."""
    path = data_dir / FILE_NAME
    if not path.exists():
        return ()
    with _opened(path) as database:
        if _version(database, path) == 0:
            return ()
        rows = database.execute("SELECT number, kind, body FROM entries ORDER BY number")
        try:
            return tuple(
                _KINDS[kind].from_json({**json.loads(body), "number": number})
                for number, kind, body in rows
            )
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def add_entry(data_dir: Path, entry: AnEntry) -> AnEntry:
    """Write the entry to disk, and return it with its number."""
    path = data_dir / FILE_NAME
    with _opened(path) as database:
        database.execute("PRAGMA synchronous = EXTRA")
        database.execute("BEGIN IMMEDIATE")
        if _version(database, path) == 0:
            database.execute(
                "CREATE TABLE entries"
                " (number INTEGER PRIMARY KEY, kind TEXT NOT NULL, body TEXT NOT NULL)"
            )
            database.execute(f"PRAGMA user_version = {FORMAT}")
        body = {key: value for key, value in entry.to_json().items() if key != "number"}
        cursor = database.execute(
            "INSERT INTO entries (kind, body) VALUES (?, ?)", (kind_of(entry), json.dumps(body))
        )
        entry = entry.model_copy(update={"number": cursor.lastrowid})
        # Before the commit: nothing takes effect that is not on the record.
        copy = {"kind": kind_of(entry), "text": entry.summary(), **entry.to_json()}
        append_entry(data_dir, "calibration", copy, user=entry.user, line=entry.line)
        database.execute("COMMIT")
        return entry


def _version(database: sqlite3.Connection, path: Path) -> int:
    version: int = database.execute("PRAGMA user_version").fetchone()[0]
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this fuelctl reads up to {FORMAT}: upgrade it"
        )
    return version


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(path, isolation_level=None)) as database:
            yield database
    except (OSError, sqlite3.Error, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: the calibration register cannot be used ({error}). Check the disk and the "
            "file's permissions, or restore it from a backup"
        ) from None
