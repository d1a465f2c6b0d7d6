"""For system tests: the real `fuelctl serve` on a live stand, and clients to work it with."""

import asyncio
import contextlib
import dataclasses
import functools
import gc
import json
import logging
import os
import socket
import time

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.ua.ua_binary import struct_from_binary
from cryptography import x509
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from controller.access.identity import ensure_identity, server_certificate_path
from controller.access.trust import TrustList
from controller.access.users import Users
from controller.records.reader import Records
from simulators.bench.usage import children
from simulators.live.setup import LineSetup
from simulators.plant.spec import VALVE_NAMES, ValveSpec
from tests.system import rig

PASSWORD = "correct horse 电池"
USERS = {"vera": "viewer", "otto": "operator", "olga": "operator", "enzo": "engineer"}
TARGET_KG = 1.5
TOLERANCE_KG = 0.03

logging.getLogger("asyncua").setLevel(logging.CRITICAL)


def small_line(name, seed=1):
    """Quick to fill. Accuracy is proved elsewhere."""
    recipe = {"tolerance_percent": 100 * TOLERANCE_KG / TARGET_KG, "leak_check_s": 2}
    valves = dict.fromkeys(VALVE_NAMES, ValveSpec(0.1, 0.1, 0.5))
    plant = {"valves": valves, "filter_s": 0.05, "transport_s": 0.1}
    plant |= {"coarse_kg_per_s": 0.25, "fine_kg_per_s": 0.08}
    return LineSetup(name, seed=seed, target_kg=TARGET_KG, recipe=recipe, plant=plant)


@functools.cache
def _loaded(identity):
    """Once, since checking a key holds up the stand's thread."""
    certificate = x509.load_der_x509_certificate(identity.certificate.read_bytes())
    return certificate, load_pem_private_key(identity.key.read_bytes(), password=None)


class Service:
    def __init__(self, folder, stand, port):
        self.folder, self.stand, self.port = folder, stand, port
        self.data = folder / "data"
        self.endpoint = f"opc.tcp://127.0.0.1:{port}"
        self.identity = ensure_identity(folder, "hmi")
        self.arguments = ["--site", stand.site_path, "--recipes", stand.recipes_dir]
        self.arguments += ["--data", self.data]
        self.exits = contextlib.ExitStack()

    def start(self, meanwhile=lambda: None, **keywords):
        self.process = self.exits.enter_context(
            rig.start("fuelctl", "serve", *self.arguments, **keywords)
        )

        def has_started():
            meanwhile()
            self._put_server_ahead()
            return "Serving" in self.process.stdout or self.process.popen.poll() is not None

        rig.wait_until(has_started, "the service", timeout_s=90, every_s=0.2)
        assert "Serving" in self.process.stdout, self.process.stderr

    def _put_server_ahead(self):
        """Of browsers and of other tests' start-ups, and still behind the scan."""
        for pid in children(self.process.popen.pid):
            rig.put_ahead(pid, -5)

    def server_pid(self):
        return next(iter(children(self.process.popen.pid)), None)

    async def restart_server(self, blow):
        """Signal the OPC UA process, and wait until the scan has put another in its place."""
        old_pid = self.server_pid()
        os.kill(old_pid, blow)
        await eventually(lambda: self.server_pid() not in (None, old_pid), "a new process", 60)
        self._put_server_ahead()
        await eventually(self.is_listening, "its port", 90)

    def is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def recorded(self, kind, **wanted):
        """The bodies of the record's entries of that kind, with those values."""
        with Records(self.data) as records:
            bodies = [entry.body for entry in records.entries(kind)]
        return [body for body in bodies if wanted.items() <= body.items()]

    async def client(
        self,
        user=None,
        password=PASSWORD,
        identity=None,
        policy=SecurityPolicyBasic256Sha256,
        mode=ua.MessageSecurityMode.SignAndEncrypt,
    ):
        """Not yet connected. With no policy, its channel is not secured."""
        identity = identity or self.identity
        client = Client(self.endpoint, timeout=30, watchdog_intervall=10)
        client.application_uri = identity.uri
        if user:
            client.set_user(user)
            client.set_password(password)
        if policy:
            pinned = server_certificate_path(self.data)
            server = x509.load_der_x509_certificate(pinned.read_bytes())
            client.security_policy = policy(server, *_loaded(identity), mode)
            client.uaclient.set_security(client.security_policy)
        return client

    @contextlib.asynccontextmanager
    async def hmi(self, user, line="water", **keywords):
        async with working(await self.client(user, **keywords), line) as hmi:
            yield hmi


@contextlib.asynccontextmanager
async def working(client, line="water"):
    async with client:
        yield Hmi(client, await client.get_namespace_index("urn:fuelctl"), line)


@contextlib.contextmanager
def serving(folder, lines=("water",), start=True, users=USERS, **opcua):
    port = rig.free_port()
    site = {"opcua": {"endpoint": f"opc.tcp://127.0.0.1:{port}", **opcua}}
    setups = [small_line(name, seed) for seed, name in enumerate(lines, 1)]
    # The stand runs on a thread of this process, and a long collection would silence its devices.
    gc.collect()
    gc.freeze()
    with contextlib.ExitStack() as exits, rig.stand(folder, *setups, site=site) as stand:
        exits.callback(gc.unfreeze)
        service = Service(folder, stand, port)
        if users:
            TrustList(service.data).add(service.identity.certificate.read_bytes())
        for name, role in users.items():
            Users(service.data).add(name, role, PASSWORD)
        with service.exits:
            if start:
                service.start()
            yield service


def serving_at_rest(folder, lines):
    """For a fixture whose tests must neither move a valve nor upset the server."""
    with serving(folder, lines) as service:
        server_pid = service.server_pid()
        yield service
        assert service.server_pid() == server_pid, "the OPC UA process had to be restarted"
        assert not any(change.outputs_on for change in service.stand.line().output_log)
        assert "Traceback" not in service.process.stderr


@contextlib.asynccontextmanager
async def channel(service, *args, **keywords):
    """A client with an open channel and no session."""
    client = await service.client(*args, **keywords)
    await client.connect_socket()
    try:
        await client.send_hello()
        await client.open_secure_channel()
        yield client
    finally:
        client.disconnect_socket()


async def send(client, request, response_type):
    data = await client.uaclient.protocol.send_request(request, timeout=30)
    return struct_from_binary(response_type, data)


async def ask(client, service, **parameters):
    """Any service by its name, with no help from the client library. Returns what it answers."""
    request, response_type = getattr(ua, f"{service}Request")(), getattr(ua, f"{service}Response")
    request.Parameters = dataclasses.replace(request.Parameters, **parameters)
    response = await send(client, request, response_type)
    return getattr(response, dataclasses.fields(response)[2].name)


async def log_in(service, *args, **keywords):
    async with service.hmi(*args, **keywords) as hmi:
        return await hmi.call("Site.WhoAmI")


class Hmi:
    """A logged-in client that knows only the published names."""

    def __init__(self, client, namespace, line):
        self.client, self.namespace, self.line = client, namespace, line

    def node(self, name=None):
        full = name if name and name.startswith("Site") else f"{self.line}.{name}"
        return self.client.get_node(ua.NodeId(full if name else self.line, self.namespace))

    async def sample(self, name):
        return await self.node(name).read_data_value(raise_on_bad_status=False)

    async def read(self, name):
        return (await self.sample(name)).Value.Value

    async def document(self, name):
        return json.loads(await self.read(name) or "null")

    async def call(self, name, *arguments):
        owner = self.node("Site" if name.startswith("Site") else None)
        return await owner.call_method(self.node(name).nodeid, *arguments)

    async def tag(self, command):
        """Give a command by its tag, and return its result."""
        count = await self.read("CommandCount")
        await self.node("Command").write_value(command)
        assert await self.read("CommandCount") == count + 1
        return await self.read("CommandResult")

    async def wait_for(self, name, wanted, timeout_s=60):
        fits = wanted if callable(wanted) else lambda value: value == wanted

        async def there():
            value = await self.read(name)
            return value is not None and fits(value)

        try:
            await eventually(there, f"{name} to be {wanted}", timeout_s)
        except AssertionError as error:
            now = [await self.read(each) for each in (name, "State", "Alarms", "Unavailable")]
            raise AssertionError(f"{error}; now {now}") from None

    async def wait_until_available(self, verb):
        await self.wait_for("Unavailable", lambda text: verb not in json.loads(text))

    async def arm(self, target_kg=0.0):
        await self.wait_until_available("Arm")
        await self.call("Arm", self.line, target_kg)


async def eventually(condition, what, timeout_s=30):
    """Returns the first truthy value of a function, which may be async."""
    deadline_s = time.monotonic() + timeout_s
    while True:
        value = condition()
        if value := await value if asyncio.iscoroutine(value) else value:
            return value
        assert time.monotonic() < deadline_s, f"waited {timeout_s:g} s for {what}"
        await asyncio.sleep(0.1)


class Listener:
    """Gathers what a subscription sends."""

    def __init__(self):
        self.samples, self.events = [], []

    def datachange_notification(self, node, value, data):
        self.samples.append(data.monitored_item.Value)

    def event_notification(self, event):
        self.events.append(event)

    def status_change_notification(self, status):
        pass


def synchronous(test):
    """Lets pytest run an async test."""

    @functools.wraps(test)
    def run(*args, **keywords):
        asyncio.run(test(*args, **keywords))

    return run
