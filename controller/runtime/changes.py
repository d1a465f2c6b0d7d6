"""What is different about a stand since its unfinished fill last ran."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from controller.config.site import Site
from controller.records.entry import Kind
from controller.records.recorded_fill import Fill
from drivers.api import DeviceInfo


def site_change(fill: Fill, site: Site) -> str | None:
    then, line = _runs(fill)[-1]["site"], site.lines[fill.line]
    old = {"name": then.get("name"), **then.get("lines", {}).get(fill.line, {})}
    new = {"name": site.name, **line.model_dump(mode="json")}
    stated = line.model_dump(mode="json", exclude_defaults=True)
    changes = "; ".join(_differences("", old, new, stated))
    return f"The site file was changed during this fill: {changes}." if changes else None


def device_change(fill: Fill, role: str, info: DeviceInfo) -> str | None:
    known = (run["devices"].get(role, {}) for run in reversed(_runs(fill)))
    old = next((each for each in known if any(each.values())), None)
    if old is None:  # it has never said what it is
        return None
    changes = "; ".join(_differences("", old, asdict(info), {}))
    device = role.replace("_", " ")
    return f"The {device} was changed during this fill: {changes}." if changes else None


def _runs(fill: Fill) -> list[dict[str, Any]]:
    return [entry.body for entry in fill.entries if entry.kind in (Kind.ORDER, Kind.RESTART)]


def _differences(
    prefix: str, old: Mapping[str, Any], new: Mapping[str, Any], stated: Mapping[str, Any]
) -> Iterator[str]:
    """A key that an earlier release did not know counts only if the file now states it."""
    for key in {**old, **stated}:
        was, now = old.get(key), new.get(key)
        if isinstance(was, dict) and isinstance(now, dict):
            yield from _differences(f"{prefix}{key}.", was, now, stated.get(key) or {})
        elif was != now:
            yield f"{prefix}{key} was {_shown(was)} and is {_shown(now)}"


def _shown(value: object) -> str:
    if isinstance(value, dict):
        return "given"
    return "left out" if value in (None, "") else json.dumps(value, ensure_ascii=False)
