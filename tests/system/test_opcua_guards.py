"""What the server refuses. One service serves all these tests, and none of them moves a valve."""

import asyncio
import contextlib
import json
import socket
import struct

import pytest
from asyncua import ua
from asyncua.crypto.security_policies import (
    SecurityPolicyAes128Sha256RsaOaep,
    SecurityPolicyAes256Sha256RsaPss,
)
from asyncua.ua import uaerrors as errors
from asyncua.ua.ua_binary import struct_from_binary

from controller.access.identity import ensure_identity
from controller.access.lockout import ALLOWED_FAILURES
from controller.access.trust import TrustList
from controller.access.users import Users
from controller.opcua import limits
from tests.system import rig
from tests.system.service_rig import PASSWORD, Hmi, Listener, eventually, serving, synchronous

pytestmark = pytest.mark.xdist_group("opcua_guards")
Codes, Type = ua.StatusCodes, ua.VariantType


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("guards"), lines=("water", "other")) as service:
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


async def log_in(service, *args, **keywords):
    async with service.hmi(*args, **keywords) as hmi:
        return await hmi.call("Site.WhoAmI")


async def send(client, request, response_type):
    data = await client.uaclient.protocol.send_request(request, timeout=30)
    return struct_from_binary(response_type, data)


def token(client):
    return client.uaclient.protocol.authentication_token


def hello():
    body = struct.pack("<5Ii", 0, 65535, 65535, 0, 0, -1)
    return b"HELF" + struct.pack("<I", 8 + len(body)) + body


def error_code(connection):
    message = connection.recv(4096)
    assert message[:3] == b"ERR"
    return struct.unpack_from("<I", message, 8)[0]


@synchronous
async def test_only_encrypted_endpoints_with_passwords_are_offered(service):
    client = await service.client(policy=None)
    endpoints = await client.connect_and_get_server_endpoints()
    assert {each.SecurityPolicyUri.split("#")[1] for each in endpoints} == {
        "Basic256Sha256",
        "Aes256_Sha256_RsaPss",
    }
    for endpoint in endpoints:
        assert endpoint.SecurityMode is ua.MessageSecurityMode.SignAndEncrypt
        assert [each.TokenType for each in endpoint.UserIdentityTokens] == [
            ua.UserTokenType.UserName
        ]
    assert await log_in(service, "vera") == ["vera", "viewer"]
    newer = SecurityPolicyAes256Sha256RsaPss
    assert await log_in(service, "enzo", policy=newer) == ["enzo", "engineer"]


@synchronous
async def test_anonymous_is_refused(service):
    with pytest.raises(errors.BadIdentityTokenRejected):
        await log_in(service, None)


@synchronous
async def test_a_certificate_is_no_user(service):
    async with channel(service) as client:
        await client.create_session()
        params = ua.ActivateSessionParameters()
        policy = client.security_policy
        signed = policy.peer_certificate + client._server_nonce
        params.ClientSignature.Signature = policy.asymmetric_cryptography.signature(signed)
        params.UserIdentityToken = ua.X509IdentityToken("certificate", policy.host_certificate)
        with pytest.raises(errors.BadIdentityTokenRejected):
            await client.uaclient.activate_session(params)


@pytest.mark.parametrize(("user", "password"), [("otto", "wrong"), ("admin", "admin")])
@synchronous
async def test_a_wrong_password_is_refused_and_recorded(service, user, password):
    def failures():
        return [body for body in service.recorded("access") if "failed" in body["text"]]

    before = len(failures())
    with pytest.raises(errors.BadUserAccessDenied):
        await log_in(service, user, password=password)
    await eventually(lambda: len(failures()) > before, "the record of the failure")
    assert failures()[-1].get("user") == (user if user == "otto" else None)


@synchronous
async def test_failed_logins_lock_that_user_alone(service):
    Users(service.data).add("clumsy", "operator", PASSWORD)
    for _ in range(ALLOWED_FAILURES):
        with pytest.raises(errors.BadUserAccessDenied):
            await log_in(service, "clumsy", password="wrong")
    with pytest.raises(errors.BadUserAccessDenied):
        await log_in(service, "clumsy")
    assert await log_in(service, "olga")


@synchronous
async def test_an_unknown_client_is_refused_kept_and_can_be_trusted_with_no_restart(service):
    stranger = ensure_identity(service.folder, "stranger")
    with pytest.raises(errors.BadCertificateUntrusted):
        await log_in(service, "otto", identity=stranger)
    listed = rig.fuelctl("trust", "list", "--data", service.data, "--json").json
    (kept,) = [row for row in listed if row["subject"] == "CN=fuelctl stranger"]
    assert kept["status"] == "refused"

    added = rig.fuelctl("trust", "add", kept["fingerprint"][:12], "--data", service.data)
    assert added.returncode == 0, added.stderr
    async with service.hmi("otto", identity=stranger) as hmi:
        TrustList(service.data).remove(kept["fingerprint"])
        with pytest.raises((errors.BadUserAccessDenied, ConnectionError)):
            await hmi.call("AcknowledgeAll")


@pytest.mark.parametrize("named", ["trusted", "none"])
@synchronous
async def test_the_channels_certificate_counts_and_not_the_one_named(service, named):
    impostor = ensure_identity(service.folder, "impostor")
    async with channel(service, "otto", identity=impostor) as client:
        trusted = service.identity.certificate.read_bytes()
        client.security_policy.host_certificate = trusted if named == "trusted" else None
        with pytest.raises(errors.BadCertificateUntrusted):
            await client.create_session()


@synchronous
async def test_an_unencrypted_channel_gets_no_session(service):
    async with channel(service, "otto", policy=None) as client:
        with pytest.raises(errors.BadSecurityPolicyRejected):
            await client.create_session()
        with pytest.raises(errors.BadSessionIdInvalid):
            await Hmi(client, 2, "water").read("State")


@pytest.mark.parametrize(
    "security",
    [{"mode": ua.MessageSecurityMode.Sign}, {"policy": SecurityPolicyAes128Sha256RsaOaep}],
    ids=["signed only", "another policy"],
)
@synchronous
async def test_a_channel_that_is_not_offered_is_closed(service, security):
    with pytest.raises((errors.BadSecurityChecksFailed, ConnectionError)):
        await log_in(service, "otto", **security)


@synchronous
async def test_a_session_that_has_not_logged_in_can_do_nothing(service):
    async with channel(service, "otto") as client:
        await client.create_session()
        with pytest.raises(errors.BadUserAccessDenied):
            await Hmi(client, 2, "water").call("AcknowledgeAll")


@synchronous
async def test_registering_a_server_is_refused(service):
    other = ua.RegisteredServer("urn:other", ServerNames=[ua.LocalizedText("other")])
    async with channel(service, policy=None) as client:
        with pytest.raises(errors.BadServiceUnsupported):
            await client.uaclient.register_server(other)
        with pytest.raises(errors.BadServiceUnsupported):
            await client.uaclient.register_server2(ua.RegisterServer2Parameters(other))
        assert len(await client.find_servers()) == 1


@synchronous
async def test_a_session_moves_to_a_new_channel_only_for_its_own_user_and_certificate(service):
    second = ensure_identity(service.folder, "second")
    TrustList(service.data).add(second.certificate.read_bytes())

    async def adopt(client, user, password=PASSWORD):
        client.uaclient.protocol.authentication_token = token(first.client)
        client._server_nonce, client._policy_ids = first.client._server_nonce, policies
        await client.activate_session(user, password)

    async with service.hmi("otto") as first:
        assert len(token(first.client).Identifier) == 32
        policies = first.client._policy_ids
        for keywords, user, password in [
            ({"identity": second}, "otto", PASSWORD),
            ({"policy": None}, "otto", PASSWORD),
            ({}, "vera", PASSWORD),
            ({}, "otto", "wrong"),
        ]:
            async with channel(service, **keywords) as client:
                with pytest.raises(ua.UaStatusCodeError):
                    await adopt(client, user, password)
                with pytest.raises(errors.BadSessionIdInvalid):
                    await Hmi(client, 2, "water").call("AcknowledgeAll")
            assert await first.call("Site.WhoAmI") == ["otto", "operator"]
        async with channel(service) as client:
            await adopt(client, "otto")
            assert await Hmi(client, 2, "water").call("Site.WhoAmI") == ["otto", "operator"]


@synchronous
async def test_subscriptions_are_their_owners_alone(service):
    async with service.hmi("otto") as owner, service.hmi("enzo") as other:
        heard = Listener()
        subscription = await owner.client.create_subscription(100, heard)
        item = await subscription.subscribe_data_change(owner.node("Site.Heartbeat"))
        theirs, ua_client = subscription.subscription_id, other.client.uaclient

        delete = ua.DeleteSubscriptionsRequest()
        delete.Parameters.SubscriptionIds = [theirs]
        results = (await send(other.client, delete, ua.DeleteSubscriptionsResponse)).Results
        results += await ua_client.set_publishing_mode(
            ua.SetPublishingModeParameters(False, [theirs])
        )
        moved = await ua_client.transfer_subscriptions(ua.TransferSubscriptionsParameters([theirs]))
        results += [result.StatusCode for result in moved]
        assert [result.value for result in results] == [Codes.BadSubscriptionIdInvalid] * 3

        republish = ua.RepublishRequest()
        republish.Parameters.SubscriptionId = theirs
        disabled = ua.MonitoringMode.Disabled
        create, modify = ua.MonitoredItemCreateRequest(), ua.MonitoredItemModifyRequest(item)
        conditions = other.client.get_node(ua.ObjectIds.ConditionType)
        for attempt in [
            ua_client.delete_monitored_items(ua.DeleteMonitoredItemsParameters(theirs, [item])),
            ua_client.set_monitoring_mode(ua.SetMonitoringModeParameters(theirs, disabled, [item])),
            ua_client.create_monitored_items(
                ua.CreateMonitoredItemsParameters(theirs, ItemsToCreate=[create])
            ),
            ua_client.modify_monitored_items(
                ua.ModifyMonitoredItemsParameters(theirs, ItemsToModify=[modify])
            ),
            ua_client.update_subscription(ua.ModifySubscriptionParameters(theirs)),
            send(other.client, republish, ua.RepublishResponse),
            conditions.call_method("0:ConditionRefresh", ua.Variant(theirs, Type.UInt32)),
        ]:
            with pytest.raises(errors.BadSubscriptionIdInvalid):
                await attempt
        count = len(heard.samples)
        await eventually(lambda: len(heard.samples) > count + 2, "the owner's values")


@synchronous
async def test_a_viewer_can_neither_call_nor_write_and_each_try_is_recorded(service):
    async with service.hmi("vera") as viewer:
        calls = [("Arm", "water", 0.0), ("HandOver", ""), ("Acknowledge", "gas_leak")]
        calls += [(verb,) for verb in ("Start", "Hold", "Resume", "Abort", "Vent", "Reset")]
        calls += [("AcknowledgeAll",), ("TakeOver",), ("ArmWithOverride", "water", 0.0, "why")]
        for call in calls:
            with pytest.raises(errors.BadUserAccessDenied):
                await viewer.call(*call)
        for tag, value in [("Recipe", "viewed"), ("RequestedKg", 3.5), ("Command", "Vent")]:
            with pytest.raises(errors.BadUserAccessDenied):
                await viewer.node(tag).write_value(value)
            assert await viewer.read(tag) != value
        assert (
            ua.AccessLevel.CurrentWrite not in await viewer.node("Command").get_user_access_level()
        )
        assert await viewer.read("State") == "idle"
    await eventually(
        lambda: len(service.recorded("command", user="vera")) == len(calls) + 3, "the record"
    )
    assert all("role" in body["refusal"] for body in service.recorded("command", user="vera"))


@synchronous
async def test_not_even_an_engineer_can_change_the_address_space(service):
    async with service.hmi("enzo") as hmi:
        with pytest.raises(errors.BadNotWritable):
            await hmi.node("DeliveredKg").write_value(1.0)
        with pytest.raises(errors.BadNotWritable):
            name = ua.DataValue(ua.LocalizedText("x"))
            await hmi.node("Command").write_attribute(ua.AttributeIds.DisplayName, name)
        with pytest.raises(errors.BadUserAccessDenied):
            await hmi.client.nodes.objects.add_object(2, "Mine")
        with pytest.raises(errors.BadUserAccessDenied):
            await hmi.client.delete_nodes([hmi.node("State")])


@synchronous
async def test_bad_arguments_are_refused_and_recorded(service):
    cases = [
        (("water", float("nan")), errors.BadOutOfRange),
        (("water", float("inf")), errors.BadOutOfRange),
        (("water", -1.0), errors.BadOutOfRange),
        (("w" * 100_000, 0.0), errors.BadOutOfRange),
        (("water\x1b[2J", 0.0), errors.BadOutOfRange),
        (("water", 1e9), errors.BadInvalidArgument),
        (("water", 1e-9), errors.BadInvalidArgument),
        (("missing", 0.0), errors.BadInvalidArgument),
        (("../recipes/water", 0.0), errors.BadInvalidArgument),
        (("other", 0.0), errors.BadInvalidArgument),
        ((ua.Variant(None, Type.String), 0.0), errors.BadInvalidArgument),
        (("water", "4"), errors.BadTypeMismatch),
        (("water", 4), errors.BadTypeMismatch),
        (("water", True), errors.BadTypeMismatch),
        (("water", [4.0]), errors.BadTypeMismatch),
        ((4.0, 4.0), errors.BadTypeMismatch),
        (("water",), errors.BadArgumentsMissing),
        (("water", 4.0, 4.0), errors.BadTooManyArguments),
    ]
    async with service.hmi("olga") as hmi:
        for arguments, error in cases:
            with pytest.raises(error):
                await hmi.call("Arm", *arguments)
            assert await hmi.call("Site.LastRefusal") == await hmi.read("CommandResult") != "ok"
            assert (await hmi.read("State"), await hmi.read("Holder")) == ("idle", "")
        other_line = hmi.client.get_node(ua.NodeId("other", hmi.namespace))
        with pytest.raises(errors.BadMethodInvalid):
            await other_line.call_method(hmi.node("Arm").nodeid, "water", 0.0)
    await eventually(
        lambda: len(service.recorded("command", user="olga", verb="Arm")) == len(cases) + 1,
        "the record",
    )


@synchronous
async def test_a_bad_write_is_refused_and_no_arm_goes_ahead_on_the_old_value(service):
    bad_status = ua.DataValue(ua.Variant(3.0), ua.StatusCode(Codes.BadSensorFailure))
    async with service.hmi("enzo") as hmi, service.hmi("otto") as other:
        await hmi.node("Recipe").write_value("water")
        for value in [float("nan"), -1.0, 1e9, [3.0], "3", ua.Variant(3.0, Type.Float), bad_status]:
            await hmi.node("RequestedKg").write_value(5.0)
            with pytest.raises(ua.UaStatusCodeError):
                await hmi.node("RequestedKg").write_value(value)
            assert await hmi.read("RequestedKg") == 5.0
            assert "was refused" in await hmi.tag("Arm")
        await other.node("RequestedKg").write_value(6.0)
        assert "written by otto" in await hmi.tag("Arm")
        assert "Command takes one of" in await hmi.tag("Launch")
        assert await hmi.tag("Start") != "ok"
        assert await hmi.read("State") == "idle"


@synchronous
async def test_callers_are_never_mixed_up(service):
    async with service.hmi("vera", "other") as viewer, service.hmi("otto", "other") as operator:
        answers = await asyncio.gather(
            *(hmi.call("Site.WhoAmI") for _ in range(100) for hmi in (viewer, operator))
        )
        assert [name for name, _ in answers] == ["vera", "otto"] * 100


@synchronous
async def test_changes_to_a_user_reach_open_sessions(service):
    add = ["user", "add", "李雷", "--role", "operator", "--password-stdin", "--data", service.data]
    assert rig.fuelctl(*add, stdin=PASSWORD + "\n").returncode == 0
    async with service.hmi("李雷", "other") as hmi:
        await hmi.call("HandOver", "")
        Users(service.data).change("李雷", role="viewer")
        with pytest.raises(errors.BadUserAccessDenied):
            await hmi.call("HandOver", "")
        Users(service.data).remove("李雷")

        async def shut_out():
            try:
                await hmi.read("State")
            except (ua.UaError, ConnectionError):
                return True

        await eventually(shut_out, "the session to end")


@synchronous
async def test_subscriptions_and_their_items_are_limited(service):
    async with service.hmi("vera") as hmi:
        asked = ua.CreateSubscriptionParameters(0.01, 10**9, 10**9, 0, True)
        granted = await hmi.client.uaclient.create_subscription(asked, lambda _: None)
        assert granted.RevisedPublishingInterval == limits.PUBLISHING_MS[0]
        for _ in range(limits.SUBSCRIPTIONS_PER_SESSION - 1):
            last = await hmi.client.create_subscription(1000, Listener())
        with pytest.raises(errors.BadTooManySubscriptions):
            await hmi.client.create_subscription(1000, Listener())
        await last.subscribe_data_change([hmi.node("State")] * limits.ITEMS_PER_SESSION)
        with pytest.raises(errors.BadTooManyMonitoredItems):
            await last.subscribe_data_change(hmi.node("State"))
        async with service.hmi("otto") as other:
            subscription = await other.client.create_subscription(1000, Listener())
            assert await subscription.subscribe_data_change(other.node("State"))


@synchronous
async def test_the_advertised_limits_are_kept(service):
    async with service.hmi("otto") as hmi:
        ids, client = ua.ObjectIds, hmi.client
        most = await client.get_node(
            ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead
        ).read_value()
        assert len(await client.read_values([hmi.node("State")] * most)) == most
        with pytest.raises(errors.BadTooManyOperations):
            await client.read_values([hmi.node("State")] * (most + 1))
        points = client.get_node(ids.Server_ServerCapabilities_MaxBrowseContinuationPoints)
        assert await points.read_value() == 0
        with pytest.raises((errors.BadRequestTooLarge, ConnectionError)):
            await hmi.call("Arm", "w" * (limits.MESSAGE_BYTES + 1), 0.0)


@synchronous
async def test_a_large_message_needs_a_login(service):
    async with channel(service, policy=None) as client:
        with pytest.raises((errors.BadRequestTooLarge, ConnectionError)):
            await client.find_servers(["u" * 3 * limits.MESSAGE_BYTES_BEFORE_LOGIN])


def test_a_chunk_that_announces_too_much_is_refused_at_once(service):
    with socket.create_connection(("127.0.0.1", service.port), timeout=10) as connection:
        connection.sendall(b"HELF" + struct.pack("<I", 2**31))
        assert error_code(connection) == Codes.BadTcpMessageTooLarge


def test_one_connection_too_many_is_refused_at_once(service):
    def connect(stack):
        address = ("127.0.0.1", service.port)
        return stack.enter_context(socket.create_connection(address, timeout=10))

    with contextlib.ExitStack() as stack:
        for _ in range(limits.CONNECTIONS):
            connection = connect(stack)
            connection.sendall(hello())
            assert connection.recv(4096)[:3] == b"ACK"
        assert error_code(connect(stack)) == Codes.BadTcpServerTooBusy


@synchronous
async def test_one_operator_holds_a_line_and_hands_it_over(service):
    async with (
        service.hmi("otto", "other") as otto,
        service.hmi("olga", "other") as olga,
        service.hmi("enzo", "other") as enzo,
    ):
        await otto.arm(5.0)
        assert (await olga.read("Holder"), await olga.read("TargetKg")) == ("otto", 5.0)
        plan = await olga.document("Plan")
        assert 0 < plan["gas_kg_saturated"] < plan["gas_kg_dry"] < plan["target_kg"] == 5.0
        assert 0 < await olga.read("StartWithinS") <= 60
        for call in [("Start",), ("Reset",), ("HandOver", "olga"), ("TakeOver",)]:
            with pytest.raises(errors.BadUserAccessDenied):
                await olga.call(*call)
        assert await olga.tag("Start") == "otto holds this line"
        with pytest.raises(errors.BadInvalidArgument):
            await otto.call("HandOver", "vera")
        await otto.call("HandOver", "olga")
        with pytest.raises(errors.BadUserAccessDenied):
            await otto.call("Start")
        await enzo.call("TakeOver")
        assert await otto.read("Holder") == "enzo"
        await otto.call("Abort")
        assert (await otto.read("State"), await otto.read("Holder")) == ("idle", "")

        armed = await asyncio.gather(otto.arm(), olga.arm(), return_exceptions=True)
        assert sum(result is None for result in armed) == 1
        assert await otto.read("Holder") == ["otto", "olga"][armed.index(None)]
        await enzo.call("Abort")


@synchronous
async def test_only_an_engineer_with_a_reason_may_override(service):
    async with service.hmi("otto", "other") as otto, service.hmi("enzo", "other") as enzo:
        with pytest.raises(errors.BadUserAccessDenied):
            await otto.call("ArmWithOverride", "other", 0.0, "a trial")
        with pytest.raises(errors.BadInvalidArgument):
            await enzo.call("ArmWithOverride", "other", 0.0, " ")
        await enzo.wait_until_available("Arm")
        await enzo.call("ArmWithOverride", "other", 0.0, "a trial")
        assert await enzo.read("State") == "armed"
        await enzo.call("Reset")


@synchronous
async def test_recipes_follow_their_folder(service):
    folder = service.stand.recipes_dir
    async with service.hmi("vera") as hmi:
        assert await hmi.read("Recipes") == ["water"]
        (folder / "水.toml").write_bytes((folder / "water.toml").read_bytes())
        (folder / "broken.toml").write_text("format = ")
        await hmi.wait_for("Recipes", ["water", "水"])
        await hmi.wait_for("Site.RecipeFaults", lambda text: list(json.loads(text)) == ["broken"])


@synchronous
async def test_values_carry_units_ranges_and_times(service):
    async with service.hmi("vera") as hmi:
        node = hmi.node("DeliveredKg")
        assert (await (await node.get_child("0:EngineeringUnits")).read_value()).UnitId == 4933453
        assert (await (await node.get_child("0:EURange")).read_value()).High == 60
        await hmi.wait_for("GrossKg", lambda kg: kg > 0)
        sample = await hmi.sample("GrossKg")
        assert sample.SourceTimestamp <= sample.ServerTimestamp
        assert await hmi.read("Site.Simulated") is True
        assert await hmi.read("Site.Lines") == ["water", "other"]
        with pytest.raises(errors.BadNotFound):
            await hmi.call("Site.Certificate", "--help")
