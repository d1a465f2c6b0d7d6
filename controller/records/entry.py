"""The unit of the record, and the hash that chains each to the one before."""

import hashlib
import json
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any, NamedTuple

from controller.records.json_form import plain
from controller.wording.phrase import Phrase

NO_HASH = "0" * 64  # what the first entry is chained to


class Kind(StrEnum):
    """The controller's own kinds of entry. Readers pass over kinds that they do not know."""

    STARTED = "started"  # the software version and the lines
    STOPPED = "stopped"  # the run's scan statistics
    COMMAND = "command"  # verb, user, refusal (null if accepted) and any arguments
    ALARM = "alarm"
    STATE = "state"
    NOTE = "note"  # a remark, such as a baseline
    ORDER = "order"  # at Arm: settings, instruments, recipe, plan, calibrations and intent
    RESTART = "restart"  # the settings and the checkpoint that a fill was taken up with
    SCANS = "scans"  # raw readings and valve demands, in `data`; see scans.py
    CHECKPOINT = "checkpoint"  # what is needed to resume
    PRESSURISED = "pressurised"  # the weighings of a pressurisation
    RESULT = "result"  # with its budget
    VENTED = "vented"  # the weighings of a vent check
    VENT_CHECK = "vent_check"  # its finding
    CLOSED = "closed"  # the fill's end, whose hash is the fill's
    GAP = "gap"  # how many entries a disk failure cost
    CALIBRATION = "calibration"  # an entry of the calibration register
    BOOKING = "booking"  # an entry of a stage's ledger


def caution(text: str) -> dict[str, object]:
    """The body of a note that whoever resumes the fill, or signs for it, must not miss."""
    return {"text": text, "caution": True}


def stored_text(body: Mapping[str, Any], key: str) -> str:
    """A refusal or a detail, with its code if it was recorded with one."""
    return Phrase.worded(body[key], body.get(f"{key}_code", ""), body.get(f"{key}_values", {}))


class Row(NamedTuple):
    """An entry as the database holds it."""

    seq: int
    at: str
    kind: str
    line: str | None
    fill_id: str | None
    body: str
    data: bytes
    hash: str

    def digest(self, previous_hash: str) -> str:
        """The hash that this row must carry. It covers every other column."""
        text = [previous_hash, self.seq, self.at, self.kind, self.line, self.fill_id, self.body]
        return hashlib.sha256(json.dumps(text).encode() + self.data).hexdigest()


@dataclass(frozen=True)
class Draft:
    """An entry that is not yet written. Its body and data are made on the writer's thread."""

    kind: str
    body: object
    line: str | None = None
    fill_id: str | None = None
    data: Callable[[], bytes] = bytes
    unix_s: float = field(default_factory=time.time)

    def packed(self) -> "Draft":
        """The same, with its data made now: that takes a fiftieth of the memory."""
        data = self.data()
        return replace(self, data=lambda: data)

    def chained(self, seq: int, previous_hash: str) -> Row:
        at = datetime.fromtimestamp(self.unix_s, UTC).isoformat(timespec="milliseconds")
        body = json.dumps(plain(self.body), separators=(",", ":"))
        row = Row(seq, at, str(self.kind), self.line, self.fill_id, body, self.data(), "")
        return row._replace(hash=row.digest(previous_hash))


@dataclass(frozen=True)
class Entry:
    seq: int
    at: datetime
    kind: str
    line: str | None
    fill_id: str | None
    body: dict[str, Any]
    hash: str
    data: bytes = field(default=b"", repr=False)

    @classmethod
    def from_row(cls, row: Row) -> "Entry":
        at, body = datetime.fromisoformat(row.at), json.loads(row.body)
        return cls(row.seq, at, row.kind, row.line, row.fill_id, body, row.hash, row.data)
