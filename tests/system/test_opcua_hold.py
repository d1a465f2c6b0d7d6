"""An operator can always hold a running fill."""

import asyncio
import contextlib
import socket

import pytest
from asyncua import ua
from asyncua.ua import uaerrors as errors

from controller.access.identity import ensure_identity
from controller.access.lockout import ALLOWED_FAILURES
from controller.access.trust import TrustList
from controller.opcua import limits
from tests.system.node_client import last_object, needs_node, node_script
from tests.system.service_rig import (
    USERS,
    Hmi,
    Listener,
    ask,
    eventually,
    log_in,
    serving,
    small_line,
    synchronous,
)


def long_leak_check(service):
    """A fill that keeps running with its valves shut, however slow the machine is."""
    path = service.stand.line().recipe_path
    short = f"leak_check_s = {small_line('water').recipe['leak_check_s']}"
    assert short in path.read_text()
    path.write_text(path.read_text().replace(short, "leak_check_s = 300"))


async def take_items(client):
    """All that a session may have: every subscription, and items until they are refused."""
    for _ in range(limits.SUBSCRIPTIONS_PER_SESSION):
        given = {"RequestedPublishingInterval": 1000, "RequestedLifetimeCount": 1000}
        granted = await ask(client, "CreateSubscription", **given)
    wanted = ua.ReadValueId(ua.NodeId("Site.Heartbeat", 2), ua.AttributeIds.Value)
    items = [ua.MonitoredItemCreateRequest(wanted, ua.MonitoringMode.Reporting)]
    results = await ask(
        client,
        "CreateMonitoredItems",
        SubscriptionId=granted.SubscriptionId,
        ItemsToCreate=items * limits.ITEMS_PER_SESSION,
    )
    return sum(result.StatusCode.is_good() for result in results)


@pytest.mark.lasts_s(40)
@synchronous
async def test_with_every_limit_filled_and_a_wrong_password_retried(tmp_path):
    with serving(tmp_path, users=USERS | {"vic": "viewer"}, operator_timeout_s=600.0) as service:
        long_leak_check(service)
        other = ensure_identity(tmp_path, "other")
        TrustList(service.data).add(other.certificate.read_bytes())
        async with contextlib.AsyncExitStack() as stack:

            async def join(user):
                return await stack.enter_async_context(await service.client(user, identity=other))

            viewers = [await join("vera") for _ in range(limits.SESSIONS_PER_USER)]
            with pytest.raises(errors.BadTooManySessions):
                await join("vera")
            viewers += [await join("vic") for _ in range(limits.VIEWER_SESSIONS - len(viewers))]
            with pytest.raises(errors.BadTooManySessions):
                await join("vic")
            gateways = [await join("olga") for _ in range(limits.SESSIONS - len(viewers))]
            full = limits.ITEMS // limits.ITEMS_PER_SESSION
            for crowd, beyond in ((viewers, 0), (gateways, limits.ITEMS_ASSURED)):
                taken = [await take_items(client) for client in crowd[: full + 1]]
                assert taken == [limits.ITEMS_PER_SESSION] * full + [beyond]

            failures = 0

            async def retry_a_wrong_password():
                nonlocal failures
                while True:
                    # The idle connections below may push out one of its own that has just begun.
                    with contextlib.suppress(errors.BadTcpServerTooBusy, ConnectionError):
                        with pytest.raises(errors.BadUserAccessDenied):
                            await log_in(service, "otto", password="last year's", identity=other)
                        failures += 1
                    await asyncio.sleep(0.1)

            retrying = asyncio.create_task(retry_a_wrong_password())
            await eventually(lambda: failures > ALLOWED_FAILURES, "the lock")
            starter = Hmi(gateways[-1], 2, "water")
            await starter.arm()
            await starter.call("Start")
            for _ in range(limits.CONNECTIONS):
                stack.enter_context(socket.create_connection(("127.0.0.1", service.port)))

            async with service.hmi("otto") as otto:
                heard = Listener()
                subscription = await otto.client.create_subscription(100, heard)
                await subscription.subscribe_data_change(otto.node("Running"))
                await eventually(lambda: heard.samples, "the line to be seen")
                assert heard.samples[0].Value.Value is True
                await otto.call("Hold")
                await eventually(lambda: heard.samples[-1].Value.Value is False, "it to be seen")
                await eventually(lambda: not service.stand.line().outputs_on, "the valves")
                assert await otto.read("State") == "held"
            assert not retrying.done()
            retrying.cancel()
        await eventually(
            lambda: service.recorded("command", verb="Hold", user="otto", refusal=None),
            "the record",
        )
        assert service.recorded("access", text="session ended: it gave way to otto")
        assert "locked there" in service.process.stderr


@pytest.mark.lasts_s(40)
@needs_node
@synchronous
async def test_by_node_opcua_with_node_reds_settings_after_its_session_has_timed_out(tmp_path):
    with serving(tmp_path, operator_timeout_s=10.0) as service:
        long_leak_check(service)
        # The watcher stands for the display, whose own session keeps the fill attended.
        async with service.hmi("olga") as watcher:
            await watcher.wait_until_available("Arm")
            await watcher.client.create_subscription(500, Listener())
            with node_script("late_hold.js", service) as node:
                said = await asyncio.to_thread(node.stdout.read)
            seen = last_object(said)
            assert seen == {"running": True, "hold": "Good", "new_session": True}
            assert await watcher.read("State") == "held"
        await eventually(
            lambda: service.recorded("command", verb="Hold", user="otto", refusal=None),
            "the record",
        )


@synchronous
async def test_by_bits_and_words_and_when_a_gateways_heartbeat_stops(tmp_path):
    with serving(tmp_path, operator_timeout_s=3.0) as service:
        long_leak_check(service)
        async with service.hmi("otto") as panel:

            async def write(tag, value):
                kind = ua.VariantType.Boolean if value is True else ua.VariantType.Int16
                await panel.node(tag).write_value(value, kind)

            async def shown():
                return [await panel.read(tag) for tag in ("StateCode", "CommandResultCode")]

            heard = Listener()
            subscription = await panel.client.create_subscription(50, heard)
            await subscription.subscribe_data_change(panel.node("HoldRequest"))
            await write("HoldRequest", True)
            assert await shown() == [0, 3]
            await eventually(lambda: len(heard.samples) == 3, "the bit to reset")
            assert [sample.Value.Value for sample in heard.samples] == [False, True, False]

            await write("RecipeNumber", 1)
            await panel.wait_for("CanArm", True)
            await write("ArmRequest", True)
            await write("CommandCode", 2)
            assert [await panel.read(tag) for tag in ("Running", "CommandCode")] == [True, 0]
            await write("HoldRequest", True)
            assert await shown() == [11, 0]
            assert (await panel.read("IsHeld"), await panel.read("OutcomeCode")) == (True, 4)

            await panel.wait_for("CanResume", True)
            await write("Site.OperatorHeartbeat", 1)
            await write("ResumeRequest", True)
            await panel.wait_for("ActiveAlarmsText", lambda text: "operator_lost" in text)
            assert await panel.read("IsHeld")
            assert await panel.read("AlarmCount") == await panel.read("UnacknowledgedCount") > 0
