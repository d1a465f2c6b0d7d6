"""Each parameter of each service is honoured or refused. These tests share a service."""

import asyncio
import dataclasses
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest
from asyncua import ua
from asyncua.ua import uaerrors as errors

from controller.opcua import limits
from simulators.plant.faults import FaultKind
from tests.system.service_rig import (
    Listener,
    ask,
    channel,
    eventually,
    send,
    serving_at_rest,
    synchronous,
)

pytestmark = pytest.mark.xdist_group("opcua_services")
Ids, Attribute, Type = ua.ObjectIds, ua.AttributeIds, ua.VariantType
Stamps, Mode = ua.TimestampsToReturn, ua.MonitoringMode
NOWHERE = ua.NodeId("nowhere", 2)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    yield from serving_at_rest(tmp_path_factory.mktemp("services"), ("water", "other"))


def wanted(name, attribute=Attribute.Value, part=None, encoding=None):
    node = ua.NodeId(name, 2) if isinstance(name, str) else ua.NodeId(name)
    return ua.ReadValueId(node, attribute, part, ua.QualifiedName(encoding))


def names(results):
    return [getattr(each, "StatusCode", each).name for each in results]


@synchronous
async def test_discovery_filters(service):
    async with channel(service, policy=None) as client:
        assert await ask(client, "GetEndpoints", ProfileUris=["urn:https"]) == []
        (server,) = await ask(client, "FindServers", EndpointUrl="opc.tcp://stand:1")
        assert server.DiscoveryUrls == ["opc.tcp://stand:1"]
        assert await ask(client, "FindServers", ServerUris=[server.ApplicationUri])
        assert not await ask(client, "FindServers", ServerUris=["urn"])


@synchronous
async def test_read(service):
    units = "water.GasKg.EngineeringUnits"
    cases = [
        (wanted("Site.Lines", part="1:5"), ["other"]),
        (wanted("water.State", part="0:1"), "id"),
        (wanted("Site.LinesText"), "water, other"),
        (wanted("Site.Lines", part="2"), "BadIndexRangeNoData"),
        (wanted("water.TargetKg", part="0"), "BadIndexRangeNoData"),
        (wanted("Site.Lines", part="1:0"), "BadIndexRangeInvalid"),
        (wanted("water.State", Attribute.ArrayDimensions), None),
        (wanted("Site.Lines", Attribute.ArrayDimensions), [0]),
        (wanted("water.State", encoding="Default Binary"), "BadDataEncodingInvalid"),
        (wanted(units, encoding="Default XML"), "BadDataEncodingUnsupported"),
        (wanted("water", 99), "BadAttributeIdInvalid"),
        (wanted("nowhere"), "BadNodeIdUnknown"),
    ]
    async with service.hmi("vera") as hmi:
        values = await ask(hmi.client, "Read", NodesToRead=[asked for asked, _ in cases])
        found = [v.Value.Value if v.StatusCode.is_good() else v.StatusCode.name for v in values]
        assert found == [expected for _, expected in cases]
        state = [wanted("water.State")]
        for stamps in (Stamps.Source, Stamps.Server, Stamps.Both, Stamps.Neither):
            (value,) = await ask(hmi.client, "Read", TimestampsToReturn=stamps, NodesToRead=state)
            assert bool(value.SourceTimestamp) == (stamps in (Stamps.Source, Stamps.Both))
            assert bool(value.ServerTimestamp) == (stamps in (Stamps.Server, Stamps.Both))
        for given, error in [
            ({"MaxAge": -1}, errors.BadMaxAgeInvalid),
            ({"TimestampsToReturn": 4}, errors.BadTimestampsToReturnInvalid),
            ({"TimestampsToReturn": 9}, errors.BadTimestampsToReturnInvalid),
            ({"NodesToRead": []}, errors.BadNothingToDo),
        ]:
            with pytest.raises(error):
                await ask(hmi.client, "Read", **{"NodesToRead": state} | given)
        with pytest.raises(errors.BadServiceUnsupported):
            await ask(hmi.client, "QueryFirst")


@synchronous
async def test_a_reply_keeps_to_the_size_that_the_client_can_take(service):
    client = await service.client("vera")
    client.max_messagesize = 20_000
    async with client:
        with pytest.raises(errors.BadResponseTooLarge):
            await client.get_node(Ids.OpcUa_BinarySchema).read_value()
        assert await client.get_node("ns=2;s=water.State").read_value() == "idle"


@synchronous
async def test_no_variable_of_the_server_object_is_null(service):
    async with service.hmi("vera") as hmi:
        level, found = [hmi.client.nodes.server], {}
        while level:
            parts = [part for node in level for part in await node.get_children_descriptions()]
            parts = [part for part in parts if part.NodeId.NamespaceIndex == 0]
            level = [hmi.client.get_node(part.NodeId) for part in parts]
            variables = [p.NodeId for p in parts if p.NodeClass is ua.NodeClass.Variable]
            for node in variables:
                value = await hmi.client.get_node(node).read_data_value(raise_on_bad_status=False)
                found[ua.ObjectIdNames[node.Identifier]] = value
        for name, value in found.items():
            if "ServerDiagnostics_S" in name:
                assert value.StatusCode.name == "BadNotReadable"
            else:
                assert value.Value.Value is not None, name
        assert found["Server_ServerCapabilities_LocaleIdArray"].Value.Value == ["en"]
        assert found["Server_Auditing"].Value.Value is False
        assert found["HistoryServerCapabilities_AccessHistoryDataCapability"].Value.Value is True


@synchronous
async def test_browse(service):
    line = ua.BrowseDescription(ua.NodeId("water", 2), ResultMask=ua.BrowseResultMask.All)

    async def browse(most=0, **changes):
        asked = [dataclasses.replace(line, **changes)]
        given = {"NodesToBrowse": asked, "RequestedMaxReferencesPerNode": most}
        return (await ask(hmi.client, "Browse", **given))[0]

    async def browse_next(point, release=False):
        given = {"ContinuationPoints": [point], "ReleaseContinuationPoints": release}
        return (await ask(hmi.client, "BrowseNext", **given)).Results[0]

    async with service.hmi("vera") as hmi:
        whole, pages = (await browse()).References, [await browse(most=50)]
        while pages[-1].ContinuationPoint:
            pages.append(await browse_next(pages[-1].ContinuationPoint))
        assert len(pages[0].References) == 50
        assert [each for page in pages for each in page.References] == whole
        point = (await browse(most=1)).ContinuationPoint
        released = [await browse_next(point, release=True), await browse_next(point)]
        assert names(released) == ["Good", "BadContinuationPointInvalid"]

        masked = await browse(ResultMask=ua.BrowseResultMask.BrowseName, NodeClassMask=4)
        assert "Hold" in {each.BrowseName.Name for each in masked.References}
        assert "State" not in {each.BrowseName.Name for each in masked.References}
        assert {each.DisplayName.Text for each in masked.References} == {None}
        refused = [
            await browse(NodeId=NOWHERE),
            await browse(ReferenceTypeId=ua.NodeId(Ids.Server)),
            await browse(BrowseDirection=ua.BrowseDirection.Invalid),
        ]
        expected = ["BadNodeIdUnknown", "BadReferenceTypeIdInvalid", "BadBrowseDirectionInvalid"]
        assert names(refused) == expected
        with pytest.raises(errors.BadViewIdUnknown):
            await ask(hmi.client, "Browse", NodesToBrowse=[line], View=ua.ViewDescription(NOWHERE))

        def path(start, *steps):
            named = [ua.QualifiedName(name, 2) for name in steps]
            elements = [ua.RelativePathElement(IsInverse=False, TargetName=name) for name in named]
            return ua.BrowsePath(start, ua.RelativePath(elements))

        paths = [path(line.NodeId, *steps) for steps in (["State"], ["x"], [], [""])]
        paths.append(path(NOWHERE, "x"))
        assert names(await ask(hmi.client, "TranslateBrowsePathsToNodeIds", BrowsePaths=paths)) == [
            "Good",
            "BadNoMatch",
            "BadNothingToDo",
            "BadBrowseNameInvalid",
            "BadNodeIdUnknown",
        ]


class Watch:
    """A subscription whose every Publish is sent by the test."""

    def __init__(self, hmi):
        self.hmi, self.client = hmi, hmi.client

    async def open(self, interval_ms=50, **given):
        given = {"RequestedMaxKeepAliveCount": 2, "RequestedLifetimeCount": 10_000} | given
        self.granted = await ask(
            self.client, "CreateSubscription", RequestedPublishingInterval=interval_ms, **given
        )
        self.id = self.granted.SubscriptionId
        return self

    async def ask(self, service, **given):
        return await ask(self.client, service, SubscriptionId=self.id, **given)

    async def add(self, asked, mode=Mode.Reporting, stamps=Stamps.Both, **parameters):
        item = ua.MonitoredItemCreateRequest(asked, mode, ua.MonitoringParameters(**parameters))
        given = {"ItemsToCreate": [item], "TimestampsToReturn": stamps}
        return (await self.ask("CreateMonitoredItems", **given))[0]

    async def values(self):
        """All that come until the next keep-alive, as (handle, value)."""
        found = []
        while True:
            self.last = await ask(self.client, "Publish")
            if not (data := self.last.NotificationMessage.NotificationData):
                return found
            found += [(each.ClientHandle, each.Value) for each in data[0].MonitoredItems]

    async def write(self, *values_kg):
        for kg in values_kg:
            await self.hmi.node("RequestedKg").write_value(float(kg))


def plain(values, handle):
    return [value.Value.Value for each, value in values if each == handle]


@synchronous
async def test_an_items_queue_trigger_range_and_timestamps(service):
    tag, status_only = wanted("water.RequestedKg"), ua.DataChangeFilter(ua.DataChangeTrigger.Status)
    async with service.hmi("otto") as hmi:
        watch = await Watch(hmi).open()
        await watch.write(0)
        await watch.add(tag, ClientHandle=1, QueueSize=2)
        await watch.add(tag, ClientHandle=2, QueueSize=2, DiscardOldest=False)
        await watch.add(tag, ClientHandle=3, QueueSize=1, stamps=Stamps.Neither)
        await watch.add(tag, ClientHandle=4, Filter=status_only)
        await watch.add(wanted("Site.Lines", part="1"), ClientHandle=5)
        await watch.add(wanted("water", Attribute.BrowseName), ClientHandle=6)
        await watch.write(1, 2, 3)
        values = await watch.values()
        assert [plain(values, n) for n in range(1, 6)] == [[2, 3], [0, 3], [3], [0], [["other"]]]
        assert plain(values, 6) == [ua.QualifiedName("water", 2)]
        overflowed = {(n, v.Value.Value) for n, v in values if v.StatusCode.value == 0x480}
        assert overflowed == {(1, 2), (2, 3)}
        assert {n for n, value in values if not value.ServerTimestamp} == {3}

        refused = [
            await watch.add(tag, Filter=ua.AggregateFilter()),
            await watch.add(tag, Filter=ua.EventFilter()),
            await watch.add(tag, Filter=ua.DataChangeFilter(DeadbandType=2, DeadbandValue=101)),
            await watch.add(wanted("water", Attribute.BrowseName), Filter=status_only),
            await watch.add(wanted("water.State", part="x")),
            await watch.add(wanted("Site", Attribute.EventNotifier)),
            await watch.add(wanted("water", Attribute.EventNotifier)),
        ]
        assert names(refused) == [
            "BadMonitoredItemFilterUnsupported",
            "BadFilterNotAllowed",
            "BadDeadbandFilterInvalid",
            "BadFilterNotAllowed",
            "BadIndexRangeInvalid",
            "BadNotReadable",
            "BadEventFilterInvalid",
        ]
        with pytest.raises(errors.BadMonitoringModeInvalid):
            await watch.add(tag, mode=7)


@synchronous
async def test_modes_triggering_and_modifying(service):
    async with service.hmi("otto") as hmi:
        watch = await Watch(hmi).open(PublishingEnabled=False)
        await watch.write(0)
        trigger = (await watch.add(wanted("water.RequestedKg"), ClientHandle=1)).MonitoredItemId
        sampled = (
            await watch.add(wanted("Site.Name"), Mode.Sampling, ClientHandle=2)
        ).MonitoredItemId
        idle = (
            await watch.add(wanted("water.State"), Mode.Disabled, ClientHandle=3)
        ).MonitoredItemId
        assert await watch.values() == []
        await ask(
            hmi.client, "SetPublishingMode", PublishingEnabled=True, SubscriptionIds=[watch.id]
        )
        assert [handle for handle, _ in await watch.values()] == [1]

        linked = await watch.ask(
            "SetTriggering", TriggeringItemId=trigger, LinksToAdd=[sampled, 99]
        )
        assert names(linked.AddResults) == ["Good", "BadMonitoredItemIdInvalid"]
        renamed = ua.MonitoredItemModifyRequest(trigger, ua.MonitoringParameters(ClientHandle=7))
        await watch.ask("ModifyMonitoredItems", ItemsToModify=[renamed])
        await watch.ask("SetMonitoringMode", MonitoringMode=Mode.Reporting, MonitoredItemIds=[idle])
        await watch.write(1)
        assert sorted(handle for handle, _ in await watch.values()) == [2, 3, 7]

        server, own = hmi.client.nodes.server, ua.Variant(watch.id, Type.UInt32)
        assert (await server.call_method("0:GetMonitoredItems", own))[1] == [7, 2, 3]
        await server.call_method("0:ResendData", own)
        assert {3, 7} <= {handle for handle, _ in await watch.values()}


@synchronous
async def test_a_sampling_interval_thins_the_changes(service):
    async with service.hmi("vera") as hmi:
        heard = Listener()
        subscription = await hmi.client.create_subscription(50, heard)
        await subscription.subscribe_data_change(hmi.node("Site.Heartbeat"), sampling_interval=700)
        await eventually(lambda: len(heard.samples) >= 4, "four samples")
        first, last = heard.samples[0], heard.samples[3]
        assert last.ServerTimestamp - first.ServerTimestamp > timedelta(seconds=1.3)
        assert any(b.Value.Value - a.Value.Value > 1 for a, b in pairwise(heard.samples))


@synchronous
async def test_publishing(service):
    async with service.hmi("otto") as hmi, service.hmi("otto") as second:
        with pytest.raises(errors.BadNoSubscription):
            await ask(hmi.client, "Publish")
        watch = await Watch(hmi).open(40_000)
        granted_ms = watch.granted.RevisedPublishingInterval
        assert granted_ms * watch.granted.RevisedMaxKeepAliveCount < hmi.client.session_timeout

        waiting = ua.PublishRequest()
        cancelled = asyncio.create_task(send(hmi.client, waiting, ua.PublishResponse))
        await hmi.read("State")
        await hmi.read("State")
        handle = waiting.RequestHeader.RequestHandle
        assert (await ask(hmi.client, "Cancel", RequestHandle=handle)).CancelCount == 1
        with pytest.raises(errors.BadRequestCancelledByClient):
            await cancelled

        revised = await watch.ask(
            "ModifySubscription",
            RequestedPublishingInterval=60,
            RequestedMaxKeepAliveCount=2,
            RequestedLifetimeCount=10_000,
            MaxNotificationsPerPublish=1,
        )
        assert revised.RevisedPublishingInterval == 60
        for name in ("Site.Name", "Site.Lines"):
            await watch.add(wanted(name))
        first = await ask(hmi.client, "Publish")
        while not first.NotificationMessage.NotificationData:
            first = await ask(hmi.client, "Publish")
        assert first.MoreNotifications
        assert len(await watch.values()) == 1
        assert watch.last.AvailableSequenceNumbers == [1, 2]
        assert await watch.ask("Republish", RetransmitSequenceNumber=1) == first.NotificationMessage
        acks = [ua.SubscriptionAcknowledgement(watch.id, number) for number in (1, 1)]
        answer = await ask(hmi.client, "Publish", SubscriptionAcknowledgements=acks)
        assert names(answer.Results) == ["Good", "BadSequenceNumberUnknown"]
        with pytest.raises(errors.BadMessageNotAvailable):
            await watch.ask("Republish", RetransmitSequenceNumber=1)

        given = {"SubscriptionIds": [watch.id], "SendInitialValues": True}
        (moved,) = (await ask(second.client, "TransferSubscriptions", **given)).Results
        assert moved.AvailableSequenceNumbers == [2]
        (farewell,) = (await ask(hmi.client, "Publish")).NotificationMessage.NotificationData
        assert farewell.Status.name == "GoodSubscriptionTransferred"
        assert len(await Watch(second).values()) == 2


@synchronous
async def test_history(service):
    now = datetime.now(UTC)

    async def read(name="water.State", stamps=Stamps.Source, part=None, point=None, **details):
        span = {"StartTime": now - timedelta(milliseconds=2), "EndTime": now}
        (result,) = await ask(
            hmi.client,
            "HistoryRead",
            HistoryReadDetails=ua.ReadRawModifiedDetails(
                **{"IsReadModified": False} | span | details
            ),
            TimestampsToReturn=stamps,
            ReleaseContinuationPoints=False,
            NodesToRead=[ua.HistoryReadValueId(ua.NodeId(name, 2), part, ContinuationPoint=point)],
        )
        return result

    async def has_a_past():
        nonlocal now
        now = datetime.now(UTC)
        return (await read()).HistoryData.DataValues[0].Value.Value

    async with service.hmi("vera") as hmi:
        await eventually(has_a_past, "the first state to be recorded")
        before, after = (await read(part="0:2")).HistoryData.DataValues
        assert (before.Value.Value, after.Value.Value, before.ServerTimestamp) == (
            "idl",
            "idl",
            None,
        )
        assert before.SourceTimestamp < now < after.SourceTimestamp
        point = (await read(NumValuesPerNode=1)).ContinuationPoint
        results = [
            await read(point=point),
            await read(point=point),
            await read(ReturnBounds=False),
            await read("nowhere"),
            await read("water.Holder"),
            await read(IsReadModified=True),
            await read("water.GasKg", part="0"),
        ]
        assert names(results) == [
            "Good",
            "BadContinuationPointInvalid",
            "GoodNoData",
            "BadNodeIdUnknown",
            "BadHistoryOperationUnsupported",
            "BadHistoryOperationUnsupported",
            "BadIndexRangeNoData",
        ]
        with pytest.raises(errors.BadTimestampsToReturnInvalid):
            await read(stamps=Stamps.Neither)


@synchronous
async def test_an_alarm_passes_a_like_filter_and_names_who_acknowledged_it(service):
    def field(name):
        return ua.SimpleAttributeOperand(ua.NodeId(Ids.BaseEventType), [ua.QualifiedName(name)], 13)

    like = [field("ConditionName"), ua.LiteralOperand(ua.Variant("emergency%"))]
    picked = ua.EventFilter(
        [field(name) for name in ("EventId", "ClientUserId", "Comment")],
        ua.ContentFilter([ua.ContentFilterElement(ua.FilterOperator.Like, like)]),
    )
    async with service.hmi("otto") as otto, service.hmi("olga") as olga:
        heard, line = Listener(), service.stand.line("other")
        subscription = await otto.client.create_subscription(50, heard)
        await subscription.subscribe_events(evfilter=picked)
        line.inject(FaultKind.EMERGENCY_STOP)
        for count, (hmi, method) in enumerate([(otto, "Acknowledge"), (olga, "AddComment")], 1):
            await eventually(lambda: len(heard.events) == count, "the event")  # noqa: B023
            condition = hmi.client.get_node("ns=2;s=other.Conditions.emergency_stop")
            arguments = (heard.events[-1].EventId, ua.LocalizedText(f"演习 {count}"))
            await condition.call_method(f"0:{method}", *arguments)
        await eventually(lambda: len(heard.events) == 3, "the comment")
        line.clear()
        told = [(event.ClientUserId, event.Comment.Text or "") for event in heard.events[:3]]
        assert told == [("", ""), ("otto", "演习 1"), ("olga", "演习 2")]
    await eventually(lambda: service.recorded("note", user="olga"), "the record")


@synchronous
async def test_a_write_or_a_call_says_what_does_not_exist(service):
    async with service.hmi("otto") as hmi:
        writes = [ua.WriteValue(NOWHERE, 13), ua.WriteValue(hmi.node().nodeid, 13)]
        found = await ask(hmi.client, "Write", NodesToWrite=writes)
        hold = hmi.node("Hold").nodeid
        calls = [
            ua.CallMethodRequest(NOWHERE, hold),
            ua.CallMethodRequest(hmi.node().nodeid, NOWHERE),
        ]
        found += await ask(hmi.client, "Call", MethodsToCall=calls)
        expected = ["BadNodeIdUnknown", "BadAttributeIdInvalid"]
        assert names(found) == [*expected, "BadNodeIdUnknown", "BadMethodInvalid"]
        with pytest.raises(errors.BadTooManyOperations):
            await ask(hmi.client, "Write", NodesToWrite=writes * limits.NODES_PER_WRITE)
