"""All the sessions: which of them give way, which end, and which operators are there."""

import math
import time
from collections import Counter
from collections.abc import Callable

from asyncua import ua

from controller.access.roles import Role
from controller.access.users import Account
from controller.config.opcua_settings import OpcUaSettings
from controller.opcua import limits
from controller.opcua.admission import Admission
from controller.opcua.channel import ClientChannel
from controller.opcua.session import Session, new_token
from controller.opcua.standard import Codes, ServiceError
from controller.opcua.time_slices import Turns
from controller.opcua.uplink import Uplink
from controller.service.ipc import Presence


class Registry:
    def __init__(self, settings: OpcUaSettings, admission: Admission, uplink: Uplink) -> None:
        self.turns = Turns()
        self._settings, self._admission, self._uplink = settings, admission, uplink
        self._sessions: dict[ua.NodeId, Session] = {}
        self._beats_s: dict[tuple[str, bytes], float] = {}

    def find(self, token: ua.NodeId) -> Session | None:
        return self._sessions.get(token)

    def logged_in(self) -> list[Session]:
        return [session for session in self._sessions.values() if session.account]

    def create(self, channel: ClientChannel, asked_ms: float) -> Session:
        begun = [s for s in self._sessions.values() if s.channel is channel and not s.account]
        if len(begun) >= limits.LOGINS_UNDER_WAY:
            self.close(begun[0])
        # A hung HMI or a pulled cable shows only as a session that times out.
        shortest_s, longest_s = limits.SESSION_TIMEOUT_S
        most_s = min(max(self._settings.operator_timeout_s, shortest_s), longest_s)
        asked_s = asked_ms / 1000 if asked_ms > 0 else math.inf
        granted_s = min(max(asked_s, limits.SHORTEST_SESSION_S), most_s)
        session = Session(channel, self.turns, asked_s, granted_s)
        self._sessions[session.token] = session
        return session

    def close(self, session: Session) -> None:
        self._sessions.pop(session.token, None)
        session.publisher.close()
        session.channel, session.closed = None, True

    def set_aside(self, session: Session) -> None:
        """End it for its client, but keep its subscriptions a while for another to take over."""
        session.publisher.refuse_waiting(Codes.BadSessionClosed)
        del self._sessions[session.token]
        session.token, session.channel = new_token(), None
        self._sessions[session.token] = session

    def channel_lost(self, channel: ClientChannel) -> None:
        for session in [each for each in self._sessions.values() if each.channel is channel]:
            if session.account:
                session.attach(None)
            else:
                self.close(session)

    def make_room(self, newcomer: Session, account: Account) -> None:
        """An operator always gets it. A viewer gets only that of a client that has gone."""
        is_operator = account.role.covers(Role.OPERATOR)
        crowds: list[tuple[int, Callable[[Session], bool]]] = [
            (limits.SESSIONS_PER_USER, lambda session: session.client[0] == account.name),
            (limits.VIEWER_SESSIONS, lambda session: not (is_operator or session.can_command)),
            (limits.SESSIONS, lambda _: True),
        ]
        for most, belongs in crowds:
            crowd = [each for each in self.logged_in() if each is not newcomer and belongs(each)]
            if len(crowd) < most:
                continue
            held = Counter(session.client for session in crowd)
            first = min(
                crowd, key=lambda s: (s.connected, s.can_command, -held[s.client], s.heard_s)
            )
            if first.connected:
                if not is_operator:
                    raise ServiceError(Codes.BadTooManySessions)
                self._uplink.audit(first.client[0], f"session ended: it gave way to {account.name}")
            self.close(first)

    def room_for_items(self, session: Session) -> int:
        own = session.publisher.item_count
        peers = (each for each in self.logged_in() if each.can_command == session.can_command)
        room = limits.ITEMS - sum(peer.publisher.item_count for peer in peers)
        if session.can_command:
            room = max(room, limits.ITEMS_ASSURED - own)
        return min(room, limits.ITEMS_PER_SESSION - own)

    def beat(self, session: Session, someone_is_there: bool) -> None:
        """From now on this client's connection alone says nothing."""
        before_s = self._beats_s.get(session.client, -math.inf)
        self._beats_s[session.client] = time.monotonic() if someone_is_there else before_s

    def commanded(self, session: Session) -> None:
        if session.client in self._beats_s:
            self.beat(session, someone_is_there=True)

    def operators(self) -> dict[str, float]:
        """When each operator who is there was last heard."""
        heard_s: dict[str, float] = {}
        for session in self.logged_in():
            if session.can_command and session.connected:
                name, beat_s = session.client[0], self._beats_s.get(session.client)
                if beat_s is None or time.monotonic() - beat_s < self._settings.operator_timeout_s:
                    heard_s[name] = max(beat_s or session.heard_s, heard_s.get(name, 0.0))
        return heard_s

    def report(self) -> None:
        self._uplink.send(Presence(heard_s=self.operators()))

    def review(self) -> None:
        """End each session that has timed out, or whose login no longer stands."""
        self._admission.reread()
        for session in list(self._sessions.values()):
            if time.monotonic() - session.heard_s > session.timeout_s:
                # Its channel stays, so that the next request is told to make a new session.
                self.close(session)
            elif session.account and not self.renew_rights(session):
                self._uplink.audit(session.account.name, "session ended: its rights were withdrawn")
                if session.channel:
                    session.channel.hang_up(Codes.BadUserAccessDenied)
                self.close(session)
        clients = {session.client for session in self.logged_in()}
        self._beats_s = {key: time_s for key, time_s in self._beats_s.items() if key in clients}

    def renew_rights(self, session: Session) -> Account | None:
        account = session.account and self._admission.still(session.account, session.certificate)
        session.account = account or session.account
        return account
