"""Keeping an unfinished fill in sight when its record is not what it was.

The caller holds the data folder.
"""

import json
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from controller.core.checkpoint import as_copy
from controller.durable import make_folders, sync_folder
from controller.records import spare_copy, store
from controller.records.entry import Draft, Kind, Row, caution
from controller.records.reader import Records
from controller.records.recorded_fill import Fill
from controller.records.salvage import Survivors, serial_of
from controller.records.verify import check_fill, check_nothing_missing
from controller.records.writer import Writer, explained

_CARRIED = (
    "The record had lost entries of this fill, so it was taken up from a spare copy. Some of its"
    " readings, commands and alarms are missing."
)
_COPIED = "This fill was copied from a damaged record. Its readings stay there, in {}."
# The head goes last: should this be cut short, it still shows that something is missing.
_RECORD_FILES = (*(store.DATABASE_NAME + end for end in ("", "-wal", "-shm")), store.HEAD_NAME)


def trusted_unfinished(folder: Path) -> list[Fill]:
    """Raises DamagedRecordError unless the record can say how much has gone in.

    A sound record that is behind its spare copies, as a restored one is, is first brought up.
    """
    with Records(folder) as records:
        check_nothing_missing(records)
        for fill in records.unfinished():
            check_fill(records, fill.id, to_end=True)
        with records.understanding():
            lost = [
                row for each in spare_copy.fill_ids(folder) for row in _lost_rows(records, each)
            ]
    if lost:
        _append(folder, _drafts_for(lost))
    with Records(folder) as records:
        fills, spared = records.unfinished(), spare_copy.fill_ids(folder)
    # A backup holds no spare copies, and the folder in which a fill ran does.
    return [
        replace(fill, checkpoint=as_copy(fill.checkpoint))
        if fill.checkpoint and fill.id not in spared
        else fill
        for fill in fills
    ]


def start_afresh(folder: Path, survivors: Survivors, findings: Sequence[str], user: str) -> Path:
    """Move a damaged record into a folder of its own, which is returned, and begin a new one."""
    aside = folder / f"damaged-{datetime.now(UTC):%Y%m%d-%H%M%S-%f}"
    with explained(folder):
        make_folders(aside / spare_copy.FOLDER_NAME)
        for fill_id in spare_copy.fill_ids(folder):
            path = spare_copy.path_of(folder, fill_id)
            spare_copy.path_of(aside, fill_id).write_bytes(path.read_bytes())
            if fill_id not in survivors.spares:
                spare_copy.drop(folder, fill_id)
        for fill_id, rows in survivors.spares.items():
            spare_copy.keep(folder, fill_id, rows)
        for name in _RECORD_FILES:
            if (folder / name).exists():
                (folder / name).rename(aside / name)
        sync_folder(aside)
        sync_folder(folder)
    text = f"The record before this one was damaged ({'; '.join(findings)}). It is in {aside.name}."
    text = " ".join([text, *survivors.warnings()])
    note = Draft(Kind.NOTE, {"user": user, "text": text, "recovered": True})
    kept = [*survivors.calibrations, *survivors.ledger]
    fills = dict.fromkeys((row.line, row.fill_id) for row in kept if row.fill_id)
    notes = [Draft(Kind.NOTE, caution(_COPIED.format(aside.name)), *each) for each in fills]
    _append(folder, [note, *map(_copy_of, kept), *notes])
    trusted_unfinished(folder)
    return aside


def _lost_rows(records: Records, fill_id: str) -> list[Row]:
    """Those of a fill's spare copy that the record lacks."""
    newest = "SELECT max(seq) FROM entries WHERE fill_id = ? GROUP BY kind"
    known = {row.kind: row for row in records.rows(f"seq IN ({newest})", [fill_id])}
    if known:
        check_fill(records, fill_id, to_end=True)
    if Kind.RESULT in known:  # the power went between the result and the copy's removal
        spare_copy.drop(records.folder, fill_id)
        return []
    copy, checkpoint = spare_copy.read(records.folder, fill_id), known.get(Kind.CHECKPOINT)
    if not copy and not checkpoint:
        finding = f"it lacks fill {fill_id}, whose spare copy cannot be read"
        raise store.DamagedRecordError(records.folder, finding)
    if not copy or (checkpoint and serial_of(checkpoint) >= serial_of(copy[-1])):
        return []
    return [row for row in copy if row.kind != Kind.ORDER or Kind.ORDER not in known]


def _drafts_for(rows: Sequence[Row]) -> list[Draft]:
    fills = dict.fromkeys((row.line, row.fill_id) for row in rows)
    return [*map(_copy_of, rows), *(Draft(Kind.NOTE, caution(_CARRIED), *each) for each in fills)]


def _copy_of(row: Row) -> Draft:
    unix_s = datetime.fromisoformat(row.at).timestamp()
    return Draft(row.kind, json.loads(row.body), row.line, row.fill_id, unix_s=unix_s)


def _append(folder: Path, drafts: Sequence[Draft]) -> None:
    with closing(Writer(folder)) as writer, explained(folder):
        writer.append(drafts)
