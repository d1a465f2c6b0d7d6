"""A spare copy of what an unfinished fill needs to be taken up, in a file outside the record.

It outlives a record that is damaged, deleted or put back to an older copy.
"""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote, unquote

from controller.durable import make_folders, replace_file, sync_folder
from controller.records import store
from controller.records.entry import Row

FORMAT = 1
FOLDER_NAME = "unfinished"


def path_of(folder: Path, fill_id: str) -> Path:
    return folder / FOLDER_NAME / f"{quote(fill_id, safe='')}.json"


def fill_ids(folder: Path) -> list[str]:
    return sorted(unquote(path.stem) for path in (folder / FOLDER_NAME).glob("*.json"))


def keep(folder: Path, fill_id: str, rows: Sequence[Row]) -> None:
    """`rows` hold no data: the order, the newest restart if any, and last the newest checkpoint."""
    entries = [[row.seq, row.at, row.kind, row.line, row.fill_id, row.body] for row in rows]
    document = {"format": FORMAT, "entries": entries, "sha256": _digest(entries)}
    make_folders(folder / FOLDER_NAME)
    replace_file(path_of(folder, fill_id), json.dumps(document).encode())


def drop(folder: Path, fill_id: str) -> None:
    if (path := path_of(folder, fill_id)).exists():
        path.unlink()
        sync_folder(path.parent)


def read(folder: Path, fill_id: str) -> list[Row]:
    """Empty if the copy is spoilt or gone."""
    try:
        document = json.loads(path_of(folder, fill_id).read_bytes())
        store.refuse_newer(folder, document["format"], FORMAT)
        if document["sha256"] == _digest(document["entries"]):
            return [Row._make([*cells, b"", ""]) for cells in document["entries"]]
    except (OSError, ValueError, KeyError, TypeError):
        pass
    return []


def _digest(entries: object) -> str:
    return hashlib.sha256(json.dumps(entries).encode()).hexdigest()
