"""Puts the server together: signed and encrypted only, with its limits on show."""

from datetime import UTC, datetime
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.server.server import Server

from controller import __version__
from controller.access.identity import ensure_identity, server_certificate_path
from controller.errors import InputError
from controller.opcua import limits, space
from controller.opcua.listener import Listener
from controller.opcua.model import Model
from controller.opcua.nodes import NAMESPACE
from controller.opcua.registry import Registry
from controller.opcua.standard import Ids, standard
from controller.opcua.uplink import Uplink
from controller.service.link import Greeting
from controller.service.settings import unusable_endpoint

_POLICIES = [
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
]
_CAPABILITIES = {
    "MaxSessions": limits.CONNECTIONS,
    "MaxSubscriptionsPerSession": limits.SUBSCRIPTIONS_PER_SESSION,
    "MaxMonitoredItems": limits.ITEMS,
    "MaxMonitoredItemsPerSubscription": limits.ITEMS_PER_SESSION,
    "OperationLimits_MaxNodesPerRead": limits.NODES_PER_READ,
    "OperationLimits_MaxNodesPerBrowse": limits.NODES_PER_BROWSE,
    "OperationLimits_MaxNodesPerTranslateBrowsePathsToNodeIds": limits.NODES_PER_BROWSE,
    "OperationLimits_MaxNodesPerWrite": limits.NODES_PER_WRITE,
    "OperationLimits_MaxNodesPerMethodCall": limits.METHODS_PER_CALL,
    "OperationLimits_MaxNodesPerHistoryReadData": limits.NODES_PER_HISTORY_READ,
    "OperationLimits_MaxMonitoredItemsPerCall": limits.ITEMS_PER_SESSION,
}


class StandServer(Server):
    iserver: Registry
    bserver: Listener

    def __init__(self, greeting: Greeting, uplink: Uplink) -> None:
        super().__init__(Registry(greeting.site.opcua.operator_timeout_s))
        self._greeting = greeting
        self.model = self.iserver.model = Model(self.iserver, greeting, uplink)
        self.product_uri = NAMESPACE
        self.manufacturer_name = "fuelctl"
        self.application_type = ua.ApplicationType.Server
        self.set_server_name(f"fuelctl: {greeting.site.name}")
        self.set_endpoint(greeting.site.opcua.endpoint)
        self.set_security_policy(_POLICIES)
        self.limits = TransportLimits(
            max_recv_buffer=limits.CHUNK_BYTES,
            max_send_buffer=limits.CHUNK_BYTES,
            max_chunk_count=limits.MESSAGE_BYTES // 8192 + 4,  # of the smallest chunk allowed
            max_message_size=limits.MESSAGE_BYTES,
        )

    async def prepare(self) -> None:
        site, path = self._greeting.site, server_certificate_path(self._greeting.data)
        host = urlsplit(site.opcua.endpoint).hostname or "localhost"
        identity = ensure_identity(path.parent, path.stem, hosts=[host])
        await self.init()
        await self.set_application_uri(identity.uri)
        await self.set_build_info(
            NAMESPACE, "fuelctl", "fuelctl", __version__, __version__, datetime.now(UTC)
        )
        await self.load_certificate(identity.certificate)
        await self.load_private_key(identity.key)
        await self._publish_capabilities()
        await space.build(self, site)
        await self.model.start()
        await self._setup_server_nodes()

    async def start(self) -> None:
        await self.iserver.start()
        host, port = self._get_bind_socket_info()
        self.bserver = Listener(self.iserver, host or "localhost", port or 0, self.limits)
        self.bserver.set_policies(self._policies)
        try:
            await self.bserver.start()
        except OSError as error:
            raise InputError(unusable_endpoint(self.endpoint.geturl(), error)) from error

    async def _publish_capabilities(self) -> None:
        values = {name: ua.Variant(n, ua.VariantType.UInt32) for name, n in _CAPABILITIES.items()}
        # Some PLC clients will not connect while this is null.
        values["MaxBrowseContinuationPoints"] = ua.Variant(0, ua.VariantType.UInt16)
        for name, value in values.items():
            node = standard(getattr(Ids, f"Server_ServerCapabilities_{name}"))
            await self.get_node(node).write_value(value)
