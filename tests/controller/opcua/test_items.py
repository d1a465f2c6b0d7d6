from unittest.mock import Mock

import pytest
from asyncua import ua

from controller.opcua import limits
from controller.opcua.items import Mode, Tray, ValueItem
from controller.opcua.node_store import Change, Stamps

MOST = limits.QUEUED_VALUES
OVERFLOW = 0x480


@pytest.mark.parametrize(
    ("size", "discard_oldest", "kept", "marked"),
    [
        (1, True, [500], []),
        (1, False, [500], []),
        (3, True, [498, 499, 500], [498]),
        (3, False, [0, 1, 500], [500]),
        (MOST, True, list(range(501 - MOST, 501)), [501 - MOST]),
        (MOST, False, [*range(MOST - 1), 500], [500]),
    ],
)
def test_changes_wait_for_their_clients_turn_and_overflow_as_it_chose(
    size, discard_oldest, kept, marked
):
    first, tray = ua.DataValue(ua.Variant(0)), Tray()
    wanted = ua.ReadValueId(ua.NodeId("weight", 2), ua.AttributeIds.Value)
    item = ValueItem(Mock(read=lambda _: first), wanted, (), first, tray)
    asked = ua.MonitoringParameters(QueueSize=size, DiscardOldest=discard_oldest)
    item.configure(asked, Stamps.Both, 100.0)
    item.set_mode(Mode.Reporting)
    for number in range(1, 501):
        item.changed(Change(ua.DataValue(ua.Variant(number))))
    assert (len(item.queue), list(tray.unsettled)) == (1, [item])

    item.settle()
    values = [change.value for change in item.queue]
    assert [value.Value.Value for value in values] == kept
    assert [value.Value.Value for value in values if value.StatusCode.value & OVERFLOW] == marked
    assert (list(tray.ready), list(tray.unsettled)) == ([item], [])
