"""Whole fills, each with a hold, a resume and an acknowledged alarm, by three kinds of client."""

import asyncio
import gzip
import json
import signal
import subprocess
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.ua import uaerrors as errors

from controller.config.site import load_site
from simulators.plant.faults import FaultKind
from tests.system import rig
from tests.system.node_client import FOLDER, last_object, needs_node, node_script
from tests.system.service_rig import (
    TARGET_KG,
    TOLERANCE_KG,
    Listener,
    eventually,
    serving,
    synchronous,
    working,
)

Ids = ua.ObjectIds


async def acknowledge(hmi, event, event_id=None):
    method = ua.NodeId(Ids.AcknowledgeableConditionType_Acknowledge)
    arguments = (event_id or event.EventId, ua.LocalizedText("a drill"))
    await hmi.client.get_node(event.NodeId).call_method(method, *arguments)


async def watch_alarms(hmi, source):
    heard = Listener()
    subscription = await hmi.client.create_subscription(100, heard)
    await subscription.subscribe_events(source, Ids.AlarmConditionType)
    return subscription, heard.events


def stops(events):
    return [event for event in events if event.ConditionName == "emergency_stop"]


async def meet_an_emergency_stop(line, operator, viewer):
    _, events = await watch_alarms(operator, operator.client.nodes.server)
    line.inject(FaultKind.EMERGENCY_STOP)
    (alarm,) = await eventually(lambda: stops(events), "the alarm")
    assert (alarm.SourceName, alarm.Severity, alarm.Retain) == ("water", 900, True)
    assert (getattr(alarm, "ActiveState/Id"), getattr(alarm, "AckedState/Id")) == (True, False)
    assert await viewer.read("State") == "held"
    assert await viewer.read("FirstOut") == "emergency_stop"
    assert "emergency_stop" in await viewer.read("ActiveAlarms")
    with pytest.raises(errors.BadInvalidState):
        await operator.call("Resume")

    subscription, refreshed = await watch_alarms(viewer, viewer.node())
    subscription_id = ua.Variant(subscription.subscription_id, ua.VariantType.UInt32)
    conditions = viewer.client.get_node(Ids.ConditionType)
    await conditions.call_method("0:ConditionRefresh", subscription_id)
    await eventually(lambda: len(refreshed) >= 3, "the refresh")
    assert refreshed[0].EventType.Identifier == Ids.RefreshStartEventType
    assert refreshed[-1].EventType.Identifier == Ids.RefreshEndEventType
    assert [event.EventId for event in stops(refreshed)] == [alarm.EventId]

    with pytest.raises(errors.BadUserAccessDenied):
        await acknowledge(viewer, alarm)
    with pytest.raises(errors.BadEventIdUnknown):
        await acknowledge(operator, alarm, b"another")
    await acknowledge(operator, alarm)
    assert await viewer.read("Conditions.emergency_stop.AckedState.Id") is True
    with pytest.raises(errors.BadConditionBranchAlreadyAcked):
        await acknowledge(operator, alarm)
    line.clear()
    await eventually(lambda: not stops(events)[-1].Retain, "the return to normal")


@pytest.mark.lasts_s(80)
@synchronous
async def test_a_fill_by_methods(tmp_path):
    began = datetime.now(UTC)
    with serving(tmp_path) as service:
        line = service.stand.line()
        async with (
            service.hmi("otto") as otto,
            service.hmi("olga") as olga,
            service.hmi("vera") as viewer,
        ):
            weights = Listener()
            subscription = await viewer.client.create_subscription(100, weights)
            await subscription.deadband_monitor(viewer.node("DeliveredKg"), 0.5)

            await otto.arm()
            await otto.call("Start")
            await otto.wait_for("DeliveredKg", lambda kg: kg > 0.3, timeout_s=90)
            await viewer.wait_for("UncertaintyKg", lambda kg: kg > 0, timeout_s=5)
            await olga.call("Hold")
            assert (await viewer.read("State"), await viewer.read("ValvesOpen")) == ("held", [])
            with pytest.raises(errors.BadUserAccessDenied):
                await olga.call("Resume")
            await otto.call("Resume")
            await meet_an_emergency_stop(line, otto, viewer)
            await otto.wait_until_available("Resume")
            await otto.call("Resume")
            await otto.wait_for("State", "complete", timeout_s=100)

            assert await viewer.read("Outcome") == "in_tolerance"
            assert line.true_kg == pytest.approx(TARGET_KG, abs=TOLERANCE_KG)
            delivered_kg, fill_id = await viewer.read("DeliveredKg"), await viewer.read("FillId")
            budget = await viewer.document("Budget")
            assert 0 < budget["uncertainty_kg"] == await viewer.read("UncertaintyKg")

            # No step of the weight comes near the deadband, and yet the client follows it all.
            await eventually(lambda: weights.samples[-1].Value.Value == delivered_kg, "the weight")
            seen_kg = [sample.Value.Value for sample in weights.samples if sample.Value.Value]
            assert len({round(kg, 1) for kg in seen_kg}) > 8

            await check_history(viewer, began, delivered_kg)
            await viewer.wait_for("Site.RecentResults", lambda text: "in_tolerance" in text)
            assert (await viewer.document("Site.RecentResults"))[0]["id"] == fill_id
            await check_certificate(viewer, fill_id)
            await otto.call("Reset")
            assert (await viewer.read("State"), await viewer.read("Holder")) == ("idle", "")
        assert service.recorded("command", verb="Hold", user="olga", refusal=None)
        assert service.recorded(
            "command", verb="Resume", user="olga", refusal="otto holds this line"
        )
        assert service.recorded("note", text="otto on emergency_stop: a drill")


async def check_history(hmi, began, delivered_kg):
    until = datetime.now(UTC) + timedelta(seconds=1)
    history = await hmi.node("DeliveredKg").read_raw_history(began, until)
    assert history[-1].Value.Value == delivered_kg
    assert len(history) > 30
    assert all(a.SourceTimestamp < b.SourceTimestamp for a, b in pairwise(history))
    states = [each.Value.Value for each in await hmi.node("State").read_raw_history(began, until)]
    assert {"armed", "coarse", "held", "complete"} <= set(states)


async def check_certificate(hmi, fill_id):
    hmi.client.uaclient._timeout = hmi.client.uaclient.protocol.timeout = 90
    page = asyncio.create_task(hmi.call("Site.Certificate", fill_id))
    await asyncio.sleep(0)
    await hmi.call("Site.WhoAmI")
    assert not page.done(), "the session's other calls waited for the certificate"
    assert fill_id in gzip.decompress(await page).decode()


@pytest.mark.lasts_s(70)
@synchronous
async def test_a_fill_by_tags_alone_that_outlives_the_opcua_process(tmp_path):
    with serving(tmp_path, operator_timeout_s=120.0) as service:
        line = service.stand.line()
        # Made now: loading its key would hold up the stand's thread in the middle of the fill.
        later = await service.client("otto")
        async with service.hmi("otto") as hmi:
            await hmi.node("Recipe").write_value("water")
            await hmi.node("RequestedKg").write_value(1.2)
            await hmi.wait_until_available("Arm")
            assert await hmi.tag("Arm") == "ok"
            assert await hmi.tag("Start") == "ok"
            await hmi.wait_for("GasOpen", True)
            assert await hmi.tag("Hold") == "ok"
            assert await hmi.read("Outcome") == "held"
            assert await hmi.tag("Resume") == "ok"

            line.inject(FaultKind.SCALE_SILENT)
            await hmi.wait_for("ActiveAlarms", lambda codes: "scale_silent" in codes)
            assert await hmi.read("ScaleGood") is False
            assert (await hmi.sample("GrossKg")).StatusCode.name == "BadSensorFailure"
            assert (await hmi.sample("DeliveredKg")).StatusCode.name == "UncertainLastUsableValue"
            assert await hmi.tag("Resume") != "ok"
            assert await hmi.tag("AcknowledgeAll") == "ok"
            assert await hmi.read("UnacknowledgedAlarms") == []
            line.clear()
            await hmi.wait_until_available("Resume")
            assert await hmi.tag("Resume") == "ok"

        await service.restart_server(signal.SIGKILL)
        async with working(later) as hmi:
            await hmi.wait_for("State", "complete", timeout_s=100)
            assert (await hmi.read("Outcome"), await hmi.read("Holder")) == ("in_tolerance", "otto")
            assert line.true_kg == pytest.approx(1.2, abs=0.024)


@needs_node
def test_node_opcua_loads_the_nodeset_with_units_ranges_and_arguments(tmp_path):
    site, path = Path(__file__).parents[2] / "deploy/examples/flight/site.toml", tmp_path / "n.xml"
    assert rig.fuelctl("nodeset", "--site", site, "--out", path).returncode == 0
    said = subprocess.check_output(["node", FOLDER / "nodeset.js", path, "oxidizer"], text=True)
    assert last_object(said) == {
        "unit": "kg",
        "unit_id": 4933453,
        "high": load_site(site).lines["oxidizer"].scale.capacity_kg,
        "arguments": [["recipe", Ids.String], ["target_kg", Ids.Double]],
    }


@pytest.mark.lasts_s(70)
@needs_node
def test_a_fill_by_node_opcua(tmp_path):
    with serving(tmp_path) as service:
        line, said = service.stand.line(), []
        with node_script("fill.js", service) as node:
            for text in node.stdout:
                said.append(text)
                if text == "resumed\n":
                    line.inject(FaultKind.EMERGENCY_STOP)
                elif text == "acknowledged\n":
                    line.clear()
        seen = json.loads(next(text for text in said if text.startswith("{")))
        assert seen["outcome"] == "in_tolerance"
        assert seen["states"].count("held") == 2
        assert line.true_kg == pytest.approx(TARGET_KG, abs=TOLERANCE_KG)
        assert rig.wait_until(
            lambda: service.recorded("command", verb="Acknowledge", user="otto", refusal=None),
            "the record",
        )
