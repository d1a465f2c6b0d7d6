"""An integrator's first hour: the commands, a stock asyncua client and the published names only."""

import socket

import pytest
from asyncua import Client, ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from cryptography.x509.oid import ExtendedKeyUsageOID

from simulators.plant.faults import FaultKind
from tests.system import rig
from tests.system.service_rig import Listener, eventually, serving, synchronous

VARIABLES = {
    "State": "idle",
    "TargetKg": 0.0,
    "DeliveredKg": 0.0,
    "ScaleKg": 0.0,
    "GasKg": 0.0,
    "StandardLitres": 0.0,
    "FlowKgPerS": 0.0,
    "PressureKpaGauge": pytest.approx(0, abs=20),
    "Outcome": "",
    "ActiveAlarms": [],
    "Recipe": "",
    "RequestedKg": 0.0,
    "Command": "",
    "CommandCount": 0,
    "CommandResult": "",
}


async def enrol(folder, service):
    key, certificate, uri = folder / "own.pem", folder / "own.der", "urn:example:hmi"
    purposes = [ExtendedKeyUsageOID.CLIENT_AUTH]
    await setup_self_signed_certificate(key, certificate, uri, socket.gethostname(), purposes, {})
    data = ["--data", service.data]
    add = ["user", "add", "ada", "--role", "operator", "--password-stdin", *data]
    assert rig.fuelctl(*add, stdin="a long password").returncode == 0
    assert rig.fuelctl("trust", "add", certificate, *data).returncode == 0
    client = Client(service.endpoint, timeout=30, watchdog_intervall=10)
    client.application_uri = uri
    client.set_user("ada")
    client.set_password("a long password")
    await client.set_security_string(f"Basic256Sha256,SignAndEncrypt,{certificate},{key}")
    return client


@synchronous
async def test_a_stock_client_needs_only_the_published_names(tmp_path):
    with serving(tmp_path, users={}) as service:
        async with await enrol(tmp_path, service) as client:
            index = await client.get_namespace_index("urn:fuelctl")
            line = await client.nodes.objects.get_child(f"{index}:water")
            assert line.nodeid == ua.NodeId("water", index)

            def read(name):
                return client.get_node(f"ns={index};s=water.{name}").read_value()

            async def held():
                return await read("State") == "held"

            assert {name: await read(name) for name in VARIABLES} == VARIABLES
            heard = Listener()
            subscription = await client.create_subscription(100, heard)
            await subscription.subscribe_events()

            with pytest.raises(ua.UaStatusCodeError):
                await line.call_method(f"{index}:Start")
            await line.call_method(f"{index}:Arm", "water", 0.0)
            await line.call_method(f"{index}:Start")
            await line.call_method(f"{index}:Hold")
            await line.call_method(f"{index}:Resume")

            stand = service.stand.line()
            stand.inject(FaultKind.EMERGENCY_STOP)
            await eventually(held, "the hold")
            await eventually(lambda: heard.events, "the alarm's event")
            stand.clear()
            assert await read("ActiveAlarms") == ["emergency_stop"]
            await line.call_method(f"{index}:AcknowledgeAll")

            async def calm():
                return await read("ActiveAlarms") == []

            await eventually(calm, "the alarm to go")
            await line.call_method(f"{index}:Abort")
            assert (await read("State"), await read("Outcome")) == ("aborted", "aborted")
            await line.call_method(f"{index}:Vent")
            history = await client.get_node(f"ns={index};s=water.State").read_raw_history()
            assert {"armed", "held", "aborted"} <= {sample.Value.Value for sample in history}
