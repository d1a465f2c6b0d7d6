"""The messages between the control process and the OPC UA process, and their framing.

Messages from the control process are pickled, which costs the scan least. Those to it are checked
JSON, because they come from the process that faces the network. Times are on the monotonic clock,
which both processes share.
"""

import asyncio
import pickle
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field, TypeAdapter

from controller.access.roles import Role
from controller.config.site import Site
from controller.core.alarm_table import AlarmCode
from controller.core.settings import Valve
from controller.runtime.line_view import LineView
from controller.runtime.statistics import ScanSummary

# A status older than this is no longer Good, and a command older than this starts nothing.
STALE_S = 1.0
HAND_OVER = "HandOver"
TAKE_OVER = "TakeOver"
ADD_COMMENT = "AddComment"
BOOK, ADOPT, WITHDRAW = "Book", "Adopt", "Withdraw"


@dataclass(frozen=True)
class Greeting:
    site: Site
    recipes: Path
    data: Path


class Ground(StrEnum):
    """On what ground a command was refused."""

    RIGHTS = "rights"
    ARGUMENT = "argument"
    STATE = "state"


@dataclass(frozen=True)
class Refusal:
    ground: Ground
    reason: str


@dataclass(frozen=True)
class LineStatus:
    view: LineView
    holder: str
    command_count: int
    refusal: Refusal | None  # of the last command


@dataclass(frozen=True)
class ScanStatus:
    scanned_s: float
    heartbeat: int
    scan: ScanSummary
    lines: Mapping[str, LineStatus]
    operators: tuple[str, ...] = ()  # who is connected


@dataclass(frozen=True)
class Reply:
    ticket: int
    refusal: Refusal | None


Downward = Greeting | ScanStatus | Reply


class Ready(BaseModel):
    """Clients can connect, unless there are problems."""

    kind: Literal["ready"] = "ready"
    problems: tuple[str, ...] = ()


class Presence(BaseModel):
    """When each connected operator was last heard. Also the OPC UA process's sign of life."""

    kind: Literal["presence"] = "presence"
    heard_s: dict[str, float]


class CommandRequest(BaseModel):
    kind: Literal["request"] = "request"
    ticket: int = 0
    sent_s: float = 0.0
    line: str
    verb: str
    user: str
    role: Role
    recipe: str = ""
    target_kg: float = 0.0
    override_reason: str | None = None
    alarm: AlarmCode | None = None
    comment: str = ""
    successor: str = ""
    stage: str = ""
    vehicle: str = ""
    lot: str = ""
    temperature: str = ""  # as typed, since it may be left empty
    remark: str = ""
    reason: str = ""  # for a booking or a manual move
    destination: str | None = None  # makes an Arm one for manual mode
    most_kg: float = 0.0
    most_s: float = 0.0
    valve: Valve | None = None
    booking: str = ""
    kg: float = 0.0
    uncertainty_kg: float = 0.0
    overrule: bool = False
    subject: str = ""  # the fill that is adopted, or the booking that is withdrawn
    refused: str | None = None  # already, and sent for the record only


class Audit(BaseModel):
    """Something for the record that is no command, such as a login."""

    kind: Literal["audit"] = "audit"
    user: str
    text: str


Upward = Ready | Presence | CommandRequest | Audit
_UPWARD: TypeAdapter[Upward] = TypeAdapter(Annotated[Upward, Field(discriminator="kind")])


def encode_downward(message: Downward) -> bytes:
    body = pickle.dumps(message)
    return len(body).to_bytes(4, "big") + body


async def read_downward(reader: asyncio.StreamReader) -> Downward:
    size = int.from_bytes(await reader.readexactly(4), "big")
    message: Downward = pickle.loads(await reader.readexactly(size))
    return message


def encode_upward(message: Upward) -> bytes:
    return message.model_dump_json().encode() + b"\n"


async def read_upward(reader: asyncio.StreamReader) -> Upward:
    return _UPWARD.validate_json(await reader.readuntil())
