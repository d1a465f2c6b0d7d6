"""All the sessions of the server."""

from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace, ViewService
from asyncua.server.internal_server import InternalServer

from controller.access.roles import Role
from controller.opcua import limits
from controller.opcua.model import Model
from controller.opcua.session import Session
from controller.opcua.standard import Codes


class Registry(InternalServer):
    model: Model

    def __init__(self, operator_timeout_s: float) -> None:
        super().__init__()
        # A channel checks the user itself, before it lets the library activate a session.
        self.user_manager = None
        self.supported_tokens = (ua.UserNameIdentityToken,)  # type: ignore[assignment]
        self.allow_remote_admin = False
        self.view_service = _Views(self.aspace)
        self.max_pending_activation_seconds = limits.LOGIN_S
        self.max_subscriptions = limits.CONNECTIONS * limits.SUBSCRIPTIONS_PER_SESSION
        self.max_monitored_item_queue_size = limits.QUEUED_VALUES
        self.max_unacked_messages_per_subscription = limits.UNACKNOWLEDGED_MESSAGES
        # A hung HMI or a pulled cable shows only as a session that times out.
        shortest_s, longest_s = limits.SESSION_TIMEOUT_S
        self.max_session_timeout_ms = 1000 * min(max(operator_timeout_s, shortest_s), longest_s)

    def create_session(self, name: str, user: Any = None, external: bool = True) -> Session:
        return Session(self, self.model, name)

    def sessions(self) -> list[Session]:
        return [each for each in self._external_sessions.values() if isinstance(each, Session)]

    def viewers(self, besides: Session) -> int:
        accounts = [s.account for s in self.sessions() if s is not besides and _connected(s)]
        return sum(1 for account in accounts if account and account.role is Role.VIEWER)

    def operators(self) -> dict[str, float]:
        """When each operator who is connected was last heard."""
        heard_s: dict[str, float] = {}
        for session in sorted(self.sessions(), key=lambda each: each.heard_s):
            account = session.account
            if account and account.role.covers(Role.OPERATOR) and _connected(session):
                heard_s[account.name] = session.heard_s
        return heard_s

    async def make_room(self) -> None:
        """Sessions that wait for their client to come back give way to a new one."""
        sessions = self.sessions()
        waiting = [session for session in sessions if not _connected(session)]
        if waiting and len(sessions) >= limits.CONNECTIONS:
            await min(waiting, key=lambda session: session.heard_s).close_session()

    async def review(self) -> None:
        """End each session whose user, password or certificate no longer stands."""
        self.model.gate.reread()
        for session in self.sessions():
            if session.account:
                name = session.account.name
                session.account = self.model.gate.still(session.account, session.certificate)
                if session.account is None:
                    self.model.uplink.audit(name, "session ended: its rights were withdrawn")
                    await session.close_session()
                    session.channel.hang_up(Codes.BadUserAccessDenied)


def _connected(session: Session) -> bool:
    return session.channel is not None and bool(session.channel.connected)


class _Views(ViewService):
    """Browsing, with each reference type's subtypes worked out once."""

    def __init__(self, space: AddressSpace) -> None:
        super().__init__(space)
        self._subtypes: dict[ua.NodeId, frozenset[ua.NodeId]] = {}

    def _suitable_reftype(self, ref1: ua.NodeId, ref2: ua.NodeId, subtypes: bool) -> bool:
        if ref1.is_null() or ref1 == ref2:
            return True
        if not subtypes or ref1 not in self._aspace:
            return False
        if ref1 not in self._subtypes:
            self._subtypes[ref1] = frozenset(self._get_sub_ref(ref1))
        return ref2 in self._subtypes[ref1]
