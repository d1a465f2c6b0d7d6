"""The site's own rules for commands, which the core knows nothing of."""

import math

from controller.core.alarm_table import AlarmCode
from controller.core.messages import Snapshot
from controller.core.states import State, Verb
from controller.runtime.line_view import LineView
from controller.wording.phrase import Phrase

APPROVE = "Approve"
ACKNOWLEDGE_ONLY = "AcknowledgeOnly"
AT_TERMINAL = " (terminal)"


def guard_refusals(view: LineView, *, one_vent: bool) -> dict[Verb, str]:
    refusals: dict[Verb, str] = {}
    if view.awaits_approval:
        refusals[Verb.START] = Phrase("approval_needed")
    if one_vent and view.other_venting and not _overpressure(view.snapshot):
        refusals[Verb.VENT] = Phrase("other_vent_open", line=view.other_venting)
    return refusals


def approval_refusal(view: LineView, user: str, target_kg: float) -> str | None:
    """`target_kg` is the whole target, as the approver reads it from the work order."""
    if view.snapshot.state is not State.ARMED or view.intent is None:
        return Phrase("approval_no_plan")
    if _person(user) == _person(view.armed_by):
        return Phrase("approval_own_plan", user=view.armed_by)
    if not math.isclose(target_kg, view.intent.target_kg, rel_tol=1e-6):
        return Phrase("approval_other_target", kg=view.intent.target_kg, given_kg=target_kg)
    return None


def _person(user: str) -> str:
    return user.removesuffix(AT_TERMINAL).casefold()


def _overpressure(now: Snapshot) -> bool:
    if any(alarm.active and alarm.code is AlarmCode.PRESSURE_HIGH for alarm in now.alarms):
        return True
    if now.order is None or now.pressure_kpa_gauge is None:
        return False
    recipe = now.order.recipe
    return now.pressure_kpa_gauge > recipe.pressure_kpa_gauge * (
        1 + recipe.pressure_band_percent / 100
    )
