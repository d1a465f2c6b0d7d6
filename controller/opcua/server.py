"""Puts the server together."""

from datetime import UTC, datetime
from urllib.parse import urlsplit

import structlog

from controller import __version__
from controller.access.identity import ensure_identity, names_host, server_certificate_path
from controller.config.opcua_settings import unusable_endpoint
from controller.errors import InputError
from controller.opcua import space
from controller.opcua.acceptor import Acceptor
from controller.opcua.declaration import NAMESPACE
from controller.opcua.discovery import Discovery
from controller.opcua.model import Model
from controller.opcua.node_store import Store
from controller.opcua.server_object import describe_server, tell_time
from controller.opcua.services import Services
from controller.opcua.session_registry import Registry
from controller.opcua.uplink import Uplink
from controller.opcua.upstream import Server
from controller.service.ipc import Greeting

log = structlog.get_logger()


class StandServer:
    def __init__(self, greeting: Greeting, uplink: Uplink) -> None:
        self._site = greeting.site
        endpoint = urlsplit(self._site.opcua.endpoint)
        self._host, self._port = endpoint.hostname or "localhost", endpoint.port or 0
        # The library's server is never started: it only builds and holds the nodes.
        self._nodes = Server()
        self.model = Model(Store(self._nodes.iserver.aspace), greeting, uplink)
        self.registry = Registry(self._site.opcua, self.model.admission, uplink)
        self._discovery = self._identify(greeting)
        services = Services(self.model, self.registry, self._discovery)
        self.acceptor = Acceptor(self.registry, self._discovery.offered, services.serve)

    async def prepare(self) -> None:
        await self._nodes.init()
        await self._nodes.set_application_uri(self._discovery.uri)
        await self._nodes.set_build_info(
            NAMESPACE, "fuelctl", "fuelctl", __version__, __version__, datetime.now(UTC)
        )
        describe_server(self.model.space)
        await space.build(self._nodes, self._site)
        await self.model.start()

    async def start(self) -> None:
        try:
            await self.acceptor.start(self._host, self._port)
        except OSError as error:
            raise InputError(unusable_endpoint(self._site.opcua.endpoint, error)) from error

    def review(self) -> None:
        tell_time(self.model.space)
        self.registry.review()

    def _identify(self, greeting: Greeting) -> Discovery:
        path = server_certificate_path(greeting.data)
        identity = ensure_identity(path.parent, path.stem, hosts=[self._host])
        if not names_host(identity, self._host):
            log.warning(
                f"the server's certificate does not name {self._host}, so some clients will refuse"
                f" it. To have another made, delete {path} and {identity.key.name} and restart;"
                " every client must then be given the new one"
            )
        return Discovery(identity, f"fuelctl: {self._site.name}", self._site.opcua.endpoint)
