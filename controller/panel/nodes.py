"""The nodes that the page shows, and their values as JSON."""

import json
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from asyncua import ua

NAMESPACE = "urn:fuelctl"
HEARTBEAT = "Site.Heartbeat"

_SITE = (
    "Name", "Lines", "Simulated", "Heartbeat", "RecentResults", "RecipeFaults",
    "MissedScans", "LatenessP99Ms",
)  # fmt: skip
_LINE = (
    "State", "Outcome", "FillId", "ActiveRecipe", "AtRest", "Holder", "Unavailable",
    "RecipeDetails", "Plan", "StartWithinS", "Alarms",
    "TargetKg", "ToleranceKg", "DeliveredKg", "ScaleKg", "GasKg", "StandardLitres",
    "UncertaintyKg", "FlowKgPerS", "TimeToGoS",
    "GrossKg", "GrossKg.EURange", "GasFlowSlpm", "PressureKpaGauge", "PressureKpaGauge.EURange",
    "Valves", "ValvesOpen", "ValvesReadBack",
    "ScaleGood", "GasMeterGood", "IoGood", "ScaleDetail", "GasMeterDetail", "IoDetail",
)  # fmt: skip
_JSON = (".RecentResults", ".RecipeFaults", ".Unavailable", ".RecipeDetails", ".Plan", ".Alarms")


class Sample(NamedTuple):
    value: Any
    status: str  # the name of its OPC UA status code


def watched(lines: Iterable[str]) -> list[str]:
    names = [f"Site.{name}" for name in _SITE]
    return names + [f"{line}.{name}" for line in lines for name in _LINE]


def sample(name: str, data: ua.DataValue) -> Sample:
    status = data.StatusCode.name if data.StatusCode else "Good"
    value = data.Value.Value if data.Value else None
    if isinstance(value, ua.Range):
        value = value.High
    elif isinstance(value, str) and name.endswith(_JSON):
        value = json.loads(value or "null")
    elif isinstance(value, float) and not math.isfinite(value):
        return Sample(None, "BadOutOfRange")
    return Sample(value, status)
