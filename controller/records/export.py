"""The record as tables for a spreadsheet, and as a copy for safe keeping."""

import csv
import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import TextIO

from controller.durable import sync_folder
from controller.errors import InputError
from controller.records import store
from controller.records.reader import Records, open_to_read
from controller.records.recorded_fill import Fill
from controller.records.writer import explained

FILL_COLUMNS: Sequence[str] = (
    *("id", "armed_at", "line", "recipe", "user", "outcome", "target_kg", "delivered_kg"),
    *("scale_kg", "gas_kg", "estimated_gas_kg", "standard_litres", "uncertainty_kg", "alarms"),
    *("finished", "simulated", "record_hash", "stage"),
)
READING_COLUMNS: Sequence[str] = (
    *("at", "elapsed_s", "device", "quality", "kg", "stable", "total_l", "flow_slpm"),
    *("inputs_on", "outputs_on", "pressure_kpa_gauge", "detail"),
)
_FORMULA_MARKS = tuple("=+-@＝＋－＠")


def fill_rows(records: Records) -> Iterator[dict[str, object]]:
    for fill in records.fills():
        yield fill.result() | {"user": fill.user, "record_hash": fill.record_hash}


def reading_rows(records: Records, fill: Fill) -> Iterator[dict[str, object]]:
    """Every raw reading of a fill. `elapsed_s` counts from the Arm."""
    armed_s = fill.armed_at.timestamp()
    witness = fill.stand.witness.kind if fill.stand.witness else "witness"
    for offset_s, (scan, _) in records.scans(fill.id):
        readings = [
            *(("scale", reading._asdict()) for reading in scan.scale),
            *(("gas_meter", reading._asdict()) for reading in scan.gas),
            *(("io", reading._asdict()) for reading in scan.io),
            *((witness, reading._asdict()) for reading in scan.witness),
        ]
        for device, values in sorted(readings, key=lambda pair: pair[1]["time_s"]):
            unix_s = values.pop("time_s") + offset_s
            yield {
                "at": datetime.fromtimestamp(unix_s, UTC).isoformat(timespec="milliseconds"),
                "elapsed_s": round(unix_s - armed_s, 4),
                "device": device,
            } | {name: sorted(v) if isinstance(v, frozenset) else v for name, v in values.items()}


def write_csv(file: TextIO, columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> None:
    table = csv.writer(file)
    table.writerow(columns)
    table.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def write_json(file: TextIO, rows: Iterable[Mapping[str, object]]) -> None:
    """An array with a row on each line, never held whole."""
    file.write("[")
    for number, row in enumerate(rows):
        file.write(f"{',' if number else ''}\n  {json.dumps(row)}")
    file.write("\n]\n")


def _cell(value: object) -> object:
    if isinstance(value, list):
        value = " ".join(value)
    if not isinstance(value, str):
        return value
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in value)
    # A spreadsheet that is set to split at semicolons starts a new cell after each.
    return ";".join(
        f"'{part}" if part.lstrip(' "').startswith(_FORMULA_MARKS) else part
        for part in text.split(";")
    )


def back_up(records: Records, target: Path) -> None:
    """Copy the record as it stands at one instant, and the register, into a folder with neither."""
    names = (store.DATABASE_NAME, store.HEAD_NAME, store.REGISTER_NAME)
    if any((target / name).exists() for name in names):
        raise InputError(f"{target}: holds a record already. Name a new folder.")
    with records.understanding():
        head = store.read_head(records.folder)
        database = records.database()
        store.check_head(database, records.folder, head)
    if database is None:
        raise InputError(f"{records.folder}: holds no record to copy. Check --data.")
    store.make_folder(target)
    # The register goes first, so that the record's copy holds all of its entries.
    _copy_register(records.folder / store.REGISTER_NAME, target / store.REGISTER_NAME)
    with explained(target), closing(sqlite3.connect(target / store.DATABASE_NAME)) as copy:
        database.backup(copy)
        copy.execute("PRAGMA journal_mode = DELETE")  # so that reading it makes no files beside it
        store.write_head(target, store.last_entry(copy))
        sync_folder(target)


def _copy_register(source: Path, target: Path) -> None:
    if not source.exists():
        return
    try:
        with closing(open_to_read(source)) as register, closing(sqlite3.connect(target)) as copy:
            register.backup(copy)
    except sqlite3.Error as error:
        target.unlink(missing_ok=True)
        raise InputError(
            f"{source}: cannot be copied to {target.parent} ({error}). Check the space and rights"
            " there. If the register is damaged, move it away: the record holds its entries too."
        ) from error
