"""A line as displays and clients see it."""

from dataclasses import dataclass
from typing import Any

from controller.core.messages import Snapshot
from controller.metrology.budget import Budget
from controller.metrology.clearance import Clearance
from controller.metrology.vent_check import VentCheck
from controller.records.fill import fill_result


@dataclass(frozen=True)
class LineView:
    line: str
    simulated: bool
    snapshot: Snapshot
    unfinished: bool = False  # a fill has been started, and has no result yet
    start_by_s: float | None = None  # while armed
    clearance: Clearance | None = None
    budget: Budget | None = None
    vent_check: VentCheck | None = None

    @property
    def uncertainty_kg(self) -> float | None:
        return self.budget.uncertainty_kg if self.budget else None

    def result(self) -> dict[str, Any] | None:
        """None unless the fill is held or has ended."""
        now = self.snapshot
        if now.order is None or now.outcome is None:
            return None
        return fill_result(
            now.order, self.line, now.outcome, now.metered, self.uncertainty_kg, now.fill_alarms
        ) | {"simulated": self.simulated}
