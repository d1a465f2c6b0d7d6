"""A client's session: bound to its certificate, with all that is its own."""

import asyncio
import secrets
import time
import uuid
from collections import defaultdict
from typing import Generic, TypeVar

from asyncua import ua

from controller.access.roles import Role
from controller.access.users import Account
from controller.opcua import limits
from controller.opcua.channel import ClientChannel
from controller.opcua.standard import Codes
from controller.opcua.subscriptions import Publisher
from controller.opcua.time_slices import Turns

T = TypeVar("T")
NONCE_BYTES = 32


def new_token() -> ua.NodeId:
    return ua.NodeId(ua.ByteString(secrets.token_bytes(32)))


class Points(Generic[T]):
    """Continuation points. Each is good once, and the oldest makes room."""

    def __init__(self) -> None:
        self._places: dict[bytes, T] = {}

    def put(self, place: T) -> ua.ByteString:
        if len(self._places) >= limits.CONTINUATION_POINTS:
            del self._places[next(iter(self._places))]
        point = secrets.token_bytes(16)
        self._places[point] = place
        return ua.ByteString(point)

    def take(self, point: bytes | None) -> T | None:
        return self._places.pop(point or b"", None)


class Session:
    def __init__(
        self, channel: ClientChannel, turns: Turns, asked_s: float, granted_s: float
    ) -> None:
        self.id = ua.NodeId(ua.Guid(str(uuid.uuid4())), ua.Int16(1))
        self.token = new_token()
        self.nonce = secrets.token_bytes(NONCE_BYTES)
        self.channel: ClientChannel | None = channel
        self.certificate = channel.certificate
        self.account: Account | None = None
        self.password_digest = b""
        self.heard_s = time.monotonic()
        self.reply_bytes = limits.MESSAGE_BYTES
        self.last_refusal = ""
        self.order: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)  # for each line
        self.closed = False
        self.publisher = Publisher(self.pause)
        self.browse_points: Points[tuple[ua.BrowseDescription, int, int]] = Points()
        self.history_points: Points[tuple[ua.NodeId, ua.ReadRawModifiedDetails, int]] = Points()
        self._turns = turns
        self._asked_s, self._granted_s = asked_s, granted_s

    @property
    def connected(self) -> bool:
        return self.channel is not None and self.channel.connected

    @property
    def can_command(self) -> bool:
        return self.account is not None and self.account.role.covers(Role.OPERATOR)

    @property
    def client(self) -> tuple[str, bytes]:
        """The user at one HMI, who may have several sessions."""
        return (self.account.name if self.account else "", self.certificate)

    @property
    def timeout_s(self) -> float:
        """It is granted before the user is known, and short because an operator's silence must
        show. A viewer's need not, so a viewer keeps the session for as long as it asked."""
        if self.account and self.connected and not self.can_command:
            return max(self._granted_s, min(self._asked_s, limits.LONGEST_VIEWER_SESSION_S))
        return self._granted_s

    async def pause(self) -> None:
        await self._turns.pause(self.client)

    def attach(self, channel: ClientChannel | None) -> None:
        if channel is not self.channel:
            self.publisher.refuse_waiting(Codes.BadSecureChannelIdInvalid)
        self.channel = channel
