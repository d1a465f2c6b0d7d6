"""The alarms and events of the record, a page at a time, as a crew wants to look them over."""

from typing import Any

from controller.core.alarm_table import ALARMS
from controller.records.entry import Entry, Kind, stored_text
from controller.records.reader import Records
from controller.wording.phrase import coded

PAGE = 100

_SHOWN: dict[str, tuple[str, ...]] = {
    Kind.ALARM: ("state",),
    Kind.COMMAND: ("verb", "alarm", "valve", "recipe", "holder"),
    Kind.STATE: ("new",),
    Kind.NOTE: ("text",),
    Kind.BOOKING: ("stage", "kg", "uncertainty_kg", "reason"),
    Kind.RESULT: (),
    Kind.STARTED: (),
    Kind.STOPPED: (),
    Kind.RESTART: (),
}


def events_page(records: Records, before_seq: int = 0, *, only_alarms: bool) -> dict[str, Any]:
    """Newest first. `older` is the `before_seq` of the next page, if there is one."""
    entries = records.latest([Kind.ALARM] if only_alarms else list(_SHOWN), PAGE + 1, before_seq)
    with records.understanding():
        events = [_event(entry) for entry in entries[:PAGE]]
    return {"events": events, "older": entries[PAGE - 1].seq if len(entries) > PAGE else None}


def _event(entry: Entry) -> dict[str, Any]:
    body = entry.body
    event = {
        "at": entry.at.isoformat(timespec="milliseconds"),
        "kind": entry.kind,
        "line": entry.line,
        "fill_id": entry.fill_id,
        **{key: body.get(key) for key in ("user", *_SHOWN[entry.kind])},
    }
    if entry.kind == Kind.ALARM:
        kind, detail = ALARMS.get(body["code"]), coded(stored_text(body, "detail"))
        event |= {"alarm": body["code"], "priority": kind and kind.priority, "detail": detail}
    elif entry.kind == Kind.COMMAND:
        event["refusal"] = body["refusal"] and coded(stored_text(body, "refusal"))
    elif entry.kind == Kind.BOOKING:
        event["booked"] = body["kind"]
    elif entry.kind == Kind.RESULT:
        result = body["result"]
        event |= {"outcome": result["outcome"], "delivered_kg": result["metered"]["delivered_kg"]}
    return event
