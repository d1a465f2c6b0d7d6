"""The history after the control process has been silent."""

import asyncio
from datetime import UTC, datetime, timedelta

from asyncua import ua

from controller.opcua.history import History
from controller.opcua.standard import Codes, data_value, status


async def states_after_a_silence(tmp_path):
    history, now = History(tmp_path), datetime.now(UTC)
    await history.open()
    for ago_s, code, value in ((9, 0, "idle"), (5, Codes.BadNoCommunication, None), (6, 0, "idle")):
        moment = now - timedelta(seconds=ago_s)
        history.add("water", "State", data_value(ua.Variant(value), status(code), moment, moment))
    span = ua.ReadRawModifiedDetails(
        StartTime=now - timedelta(seconds=20), EndTime=now, ReturnBounds=False
    )
    rows, _ = await history.read("water.State", span, None, 10)
    await history.close()
    return [row[3] for row in rows]


def test_a_scan_from_before_the_silence_was_noticed_still_ends_it(tmp_path):
    assert asyncio.run(states_after_a_silence(tmp_path)) == ["idle", None, "idle"]
