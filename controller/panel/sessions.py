"""Who is logged in. Each login has an OPC UA session of its own, with that user's rights."""

import asyncio
import secrets
import time

import structlog

from controller.panel.opcua_client import Controller, ControllerLink, LinkError, Trouble

MOST_SESSIONS = 16
# The controller takes an open session to mean that an operator is watching, so it must not outlast
# the page by more than a reload takes.
LINGER_S = 3.0
EXPIRY_S = 600.0

_TICK_S = 0.25
_RETRY_S = 1.0

log = structlog.get_logger()


class PanelSession:
    def __init__(self, controller: Controller, link: ControllerLink, password: str) -> None:
        self.token = secrets.token_urlsafe(32)
        self.csrf = secrets.token_urlsafe(32)
        self.user, self.role = link.user, link.role
        self.link: ControllerLink | None = link
        self.trouble = Trouble.UNREACHABLE
        self.ended = False
        self.seen_s = time.monotonic()
        self._controller = controller
        # Kept so that the link comes back by itself after the controller restarts.
        self._password = password
        self._keeper = asyncio.create_task(self._keep())

    def linked(self) -> ControllerLink:
        if self.link is None:
            raise LinkError(self.trouble)
        return self.link

    async def end(self) -> None:
        self._keeper.cancel()
        await asyncio.wait([self._keeper])
        await self._finish()

    async def _keep(self) -> None:
        try:
            # A refused password is not tried again: that would lock its user out.
            while self.trouble is not Trouble.DENIED:
                unseen_s = time.monotonic() - self.seen_s
                if unseen_s > EXPIRY_S:
                    break
                if self.link and (unseen_s > LINGER_S or not self.link.alive):
                    await self._drop_link()
                elif not self.link and unseen_s <= LINGER_S:
                    await self._reconnect()
                await asyncio.sleep(_TICK_S)
        except Exception:
            log.exception("session failed", user=self.user)
        await self._finish()

    async def _reconnect(self) -> None:
        link = ControllerLink(self._controller, self.user, self._password)
        try:
            await link.open()
        except LinkError as error:
            self.trouble = error.trouble
            await asyncio.sleep(_RETRY_S)
        else:
            self.link, self.role, self.trouble = link, link.role, Trouble.UNREACHABLE

    async def _drop_link(self) -> None:
        link, self.link = self.link, None
        if link:
            await link.close()

    async def _finish(self) -> None:
        self.ended, self._password = True, ""
        await self._drop_link()


class Sessions:
    def __init__(self, controller: Controller) -> None:
        self.controller = controller
        self._by_token: dict[str, PanelSession] = {}
        self._logging_in = 0

    def find(self, token: str) -> PanelSession | None:
        session = self._by_token.get(token)
        return session if session and not session.ended else None

    async def open_link(self, user: str, password: str) -> ControllerLink:
        """Only the controller knows the users: a login is good if it opens a session there."""
        if self._logging_in >= 4:
            raise LinkError(Trouble.BUSY)
        self._logging_in += 1
        link = ControllerLink(self.controller, user, password)
        try:
            await link.open()
        except LinkError as error:
            log.warning("login failed", why=error.trouble.value, cause=repr(error.__cause__))
            raise
        finally:
            self._logging_in -= 1
        return link

    async def log_in(self, user: str, password: str) -> PanelSession:
        session = PanelSession(self.controller, await self.open_link(user, password), password)
        self._by_token = {token: s for token, s in self._by_token.items() if not s.ended}
        self._by_token[session.token] = session
        if len(self._by_token) > MOST_SESSIONS:
            unwatched = [
                s for s in self._by_token.values() if time.monotonic() - s.seen_s > LINGER_S
            ]
            await (unwatched[0] if unwatched else session).end()
            if not unwatched:
                raise LinkError(Trouble.BUSY)
        log.info("logged in", user=session.user, role=session.role)
        return session

    async def close(self) -> None:
        await asyncio.gather(*(session.end() for session in self._by_token.values()))
