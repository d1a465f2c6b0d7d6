"""One user's OPC UA session with the controller."""

import asyncio
import contextlib
import gzip
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.client.ua_client import UaClientState
from asyncua.common.node import Node
from asyncua.common.subscription import DataChangeNotif
from asyncua.crypto.security_policies import SecurityPolicyAes256Sha256RsaPss
from asyncua.ua import uaerrors
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors._base import UaError, UaStatusCodeError
from cryptography import x509
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from controller.access.identity import Identity
from controller.panel.nodes import HEARTBEAT, NAMESPACE, ShownValue, document, sample, watched
from controller.wording.phrase import coded

Argument = str | float | bool
Coded = dict[str, Any]

_POLICY: Callable[..., Any] = SecurityPolicyAes256Sha256RsaPss
_PUBLISH_MS = 150
_CONNECT_S = 10.0
_COMMAND_S = 10.0
_CERTIFICATE_S = 60.0
_SILENCE_S = 5.0
_TREND = timedelta(minutes=30)
_TREND_POINTS = 3000


class Controller:
    """Where the controller is, and how each side knows the other."""

    def __init__(self, endpoint: str, server_certificate: Path, identity: Identity) -> None:
        self.endpoint = endpoint
        self.uri = identity.uri
        self._server_certificate = server_certificate
        self._certificate = x509.load_der_x509_certificate(identity.certificate.read_bytes())
        # Loaded once: checking a key stalls the process, and with it everyone's live values.
        self._key = load_pem_private_key(identity.key.read_bytes(), password=None)

    def security(self) -> Any:
        """The server's certificate is pinned, so that no password goes to any other."""
        try:
            server = x509.load_der_x509_certificate(self._server_certificate.read_bytes())
        except (OSError, ValueError) as error:
            raise LinkError(Trouble.NO_CERTIFICATE) from error
        return _POLICY(server, self._certificate, self._key, ua.MessageSecurityMode.SignAndEncrypt)


class Trouble(StrEnum):
    """Why there is no link. The page has a sentence for each."""

    DENIED = "denied"
    UNTRUSTED = "untrusted"
    NO_CERTIFICATE = "no_certificate"
    BUSY = "busy"
    UNREACHABLE = "unreachable"


class LinkError(Exception):
    def __init__(self, trouble: Trouble) -> None:
        super().__init__(trouble)
        self.trouble = trouble


_TROUBLES = {
    StatusCodes.BadUserAccessDenied: Trouble.DENIED,
    StatusCodes.BadIdentityTokenRejected: Trouble.DENIED,
    StatusCodes.BadIdentityTokenInvalid: Trouble.DENIED,
    StatusCodes.BadCertificateUntrusted: Trouble.UNTRUSTED,
    StatusCodes.BadTooManySessions: Trouble.BUSY,
    StatusCodes.BadTcpServerTooBusy: Trouble.BUSY,
    StatusCodes.BadTooManySubscriptions: Trouble.BUSY,
}


@contextlib.contextmanager
def _as_link_error() -> Iterator[None]:
    try:
        yield
    except UaStatusCodeError as error:
        raise LinkError(_TROUBLES.get(error.code, Trouble.UNREACHABLE)) from error
    except (OSError, UaError) as error:
        raise LinkError(Trouble.UNREACHABLE) from error


class ControllerLink:
    """Good for one connection. `samples` always holds the newest value of each watched node."""

    def __init__(self, controller: Controller, user: str, password: str) -> None:
        self.user = user
        self.role = ""
        self.lines: list[str] = []
        self.samples: dict[str, ShownValue] = {}
        self._controller = controller
        self._namespace = 0
        self._heard_s = 0.0
        self._controller_time = datetime.now(UTC)
        self._client = Client(controller.endpoint, _CERTIFICATE_S, watchdog_intervall=_SILENCE_S)
        self._client.name = self._client.description = "fuelctl panel"
        self._client.application_uri = controller.uri
        self._client.session_timeout = 30_000
        self._client.set_user(user)
        self._client.set_password(password)

    @property
    def alive(self) -> bool:
        connected = self._client.state is UaClientState.CONNECTED
        return connected and time.monotonic() - self._heard_s < _SILENCE_S

    async def open(self) -> None:
        self._client.security_policy = self._controller.security()
        self._client.uaclient.set_security(self._client.security_policy)
        try:
            with _as_link_error():
                async with asyncio.timeout(_CONNECT_S):
                    await self._client.connect()
                    await self._subscribe()
        except BaseException:
            await self.close()
            raise

    async def close(self) -> None:
        with contextlib.suppress(OSError, UaError):
            async with asyncio.timeout(2):
                await self._client.disconnect()
        self._client.disconnect_socket()

    async def command(self, line: str, method: str, arguments: list[Argument]) -> Coded | None:
        """None if the controller accepts it, else its reason."""
        with _as_link_error():
            async with asyncio.timeout(_COMMAND_S):
                try:
                    await self._call(line, method, *arguments)
                except UaStatusCodeError as error:
                    return await self._refusal(error)
        return None

    async def look_up(self, method: str, *arguments: Argument) -> dict[str, Any]:
        """Something from the record: as `found`, or else why not as `coded`."""
        with _as_link_error():
            try:
                return {"found": document(await self._call("Site", method, *arguments))}
            except UaStatusCodeError as error:
                return {"coded": await self._refusal(error)}

    async def certificate(self, method: str, *arguments: str) -> bytes | None:
        with _as_link_error():
            try:
                return gzip.decompress(await self._call("Site", method, *arguments))
            except (uaerrors.BadNotFound, uaerrors.BadInvalidArgument, uaerrors.BadOutOfRange):
                return None

    async def trend(self, line: str, variable: str) -> list[tuple[float, float]]:
        """Its values of late, oldest first, each with its age in seconds."""
        now = self._controller_time
        with _as_link_error():
            async with asyncio.timeout(_COMMAND_S):
                # From now backwards, so that the limit on points drops the oldest.
                history = await self._node(f"{line}.{variable}").read_raw_history(
                    now, now - _TREND, _TREND_POINTS, return_bounds=False
                )
        points = [
            ((now - data.SourceTimestamp).total_seconds(), sample("", data).value)
            for data in history
            if data.SourceTimestamp
        ]
        return sorted((point for point in points if point[1] is not None), reverse=True)

    def datachange_notification(self, node: Node, _: object, data: DataChangeNotif) -> None:
        name, value = str(node.nodeid.Identifier), data.monitored_item.Value
        self.samples[name] = sample(name, value)
        self._heard_s = time.monotonic()
        if name == HEARTBEAT and value.SourceTimestamp:
            self._controller_time = value.SourceTimestamp

    def status_change_notification(self, _: object) -> None:
        self._heard_s = 0.0

    async def _refusal(self, error: UaStatusCodeError) -> Coded:
        refusal: Coded = document(await self._call("Site", "LastRefusalCoded"))
        return refusal if refusal["text"] else coded(ua.StatusCode(error.code).name)

    async def _subscribe(self) -> None:
        self._namespace = (await self._client.get_namespace_array()).index(NAMESPACE)
        self.user, self.role = await self._call("Site", "WhoAmI")
        self.lines = await self._node("Site.Lines").read_value()
        subscription = await self._client.create_subscription(_PUBLISH_MS, self)
        nodes = [self._node(name) for name in watched(self.lines)]
        await subscription.subscribe_data_change(nodes, queuesize=1)
        self._heard_s = time.monotonic()

    async def _call(self, owner: str, method: str, *arguments: Argument) -> Any:
        method_id = self._node(f"{owner}.{method}").nodeid
        return await self._node(owner).call_method(method_id, *arguments)

    def _node(self, name: str) -> Node:
        return self._client.get_node(ua.NodeId(ua.String(name), ua.Int16(self._namespace)))
