"""A line as displays and clients see it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from controller.core.alarm_table import AlarmCode
from controller.core.messages import Snapshot
from controller.core.states import State
from controller.metrology.budget import Budget
from controller.metrology.clearance import Clearance
from controller.metrology.vent_check import VentCheck
from controller.records.recorded_fill import fill_result
from controller.runtime.halts import Halt
from controller.stages.accounts import Mass
from controller.stages.forms import LoadIntent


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
    intent: LoadIntent | None = None  # with the order
    armed_by: str = ""  # from Arm until the line is idle
    approved_by: str = ""  # the same, unless the controller restarts
    other_venting: str = ""  # a line whose vent is open
    halt: Halt | None = None  # while a fill is held or aborted
    noticed: frozenset[AlarmCode] = frozenset()  # seen, but nobody has vouched for the mend
    permissives: Mapping[str, bool] = field(default_factory=dict)  # as last read

    @property
    def awaits_approval(self) -> bool:
        needed = self.intent is not None and self.intent.needs_approval
        return needed and self.snapshot.state is State.ARMED and not self.approved_by

    @property
    def on_board(self) -> Mass | None:
        """In the stage, this fill included. None unless a fill names its stage."""
        intent = self.intent
        if intent is None or not intent.key:
            return None
        before = Mass(intent.before_kg, intent.before_uncertainty_kg)
        if intent.destination is not None:  # a manual move is shared out once it has ended
            return before
        return before.plus(Mass(self.snapshot.metered.delivered_kg, self.uncertainty_kg or 0.0))

    @property
    def range_kg(self) -> tuple[float, float]:
        metered = self.snapshot.metered
        return metered.delivered_kg - metered.doubt_kg, metered.delivered_kg + metered.doubt_kg

    @property
    def can_end_in_tolerance(self) -> bool:
        return self.snapshot.may_end_in_tolerance

    @property
    def holds_kg(self) -> list[float]:
        """In the terms of the whole stage, as the recipe gives them."""
        order = self.snapshot.order
        return [self._before_kg + kg for kg in order.recipe.hold_at_kg] if order else []

    @property
    def next_hold_kg(self) -> float | None:
        kg = self.snapshot.next_hold_kg
        return None if kg is None else self._before_kg + kg

    @property
    def _before_kg(self) -> float:
        return self.intent.before_kg if self.intent else 0.0

    @property
    def uncertainty_kg(self) -> float | None:
        return self.budget.uncertainty_kg if self.budget else None

    def result(self) -> dict[str, Any] | None:
        """None unless the fill is held or has ended."""
        now = self.snapshot
        if now.order is None or now.outcome is None:
            return None
        stage = (self.intent and self.intent.label.stage) or None
        return fill_result(
            now.order, self.line, now.outcome, now.metered, self.uncertainty_kg, now.fill_alarms
        ) | {"simulated": self.simulated, "stage": stage}
