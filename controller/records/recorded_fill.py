"""One fill, put together from its entries."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from controller.core.messages import (
    AlarmState,
    Checkpoint,
    Margins,
    Metered,
    Outcome,
    Pressurised,
    Result,
    Vented,
)
from controller.core.settings import Order, Stand
from controller.core.states import State
from controller.records.entry import Entry, Kind, stored_text
from controller.records.json_form import restore


def fill_result(
    order: Order,
    line: str,
    outcome: Outcome,
    metered: Metered,
    uncertainty_kg: float | None,
    alarms: Iterable[str],
) -> dict[str, Any]:
    """The fill result that commands print. Its keys are public."""
    unwitnessed = metered.witness_kg is None
    return {
        "id": order.fill_id,
        "line": line,
        "outcome": str(outcome),
        "target_kg": order.recipe.target_kg,
        "delivered_kg": metered.delivered_kg,
        "scale_kg": metered.scale_kg,
        "gas_kg": metered.gas_kg,
        "standard_litres": metered.standard_litres,
        "uncertainty_kg": uncertainty_kg,
        "alarms": [str(code) for code in alarms],
        "estimated_gas_kg": metered.estimated_gas_kg,
        "doubt_kg": metered.doubt_kg,
        "witness_kg": metered.witness_kg,
        "witness_uncertainty_kg": None if unwitnessed else metered.witness_uncertainty_kg,
        "recipe": order.recipe.name,
    }


@dataclass(frozen=True)
class Fill:
    id: str
    line: str
    armed_at: datetime
    user: str
    software: str
    simulated: bool
    site: dict[str, Any]
    stand: Stand
    order: Order
    devices: dict[str, dict[str, str]]
    clearance: Any
    intent: Any  # None in a record from before there were stages
    outcome: Outcome  # HELD until there is a result; ABORTED if it was closed with none
    finished: bool
    metered: Metered
    alarms: tuple[str, ...]
    margins: Margins  # none in a record of 0.1.0
    budget: Any
    uncertainty_kg: float | None
    checkpoint: Checkpoint | None  # the newest; None if the fill was never started
    pressurised: list[Pressurised]
    vented: Vented | None
    record_hash: str  # of its closing entry, and so of the whole record up to there
    entries: list[Entry]  # all but scans and checkpoints

    def result(self) -> dict[str, Any]:
        return fill_result(
            self.order, self.line, self.outcome, self.metered, self.uncertainty_kg, self.alarms
        ) | {
            "armed_at": self.armed_at.isoformat(timespec="seconds"),
            "simulated": self.simulated,
            "finished": self.finished,
            "stage": self.stage,
        }

    @property
    def site_simulated(self) -> bool:
        """What its site file said. A fill on a stand-in is `simulated` whatever that was."""
        return bool(self.site.get("simulated", self.simulated))

    @property
    def stage(self) -> str | None:
        return (self.intent and self.intent["label"]["stage"]) or None

    @property
    def range_kg(self) -> tuple[float, float]:
        """Between which its doubt leaves the load. Only a manual move can take liquid back."""
        kg, doubt_kg = self.metered.delivered_kg, self.metered.doubt_kg
        least_kg = -math.inf if self.order.manual else 0.0
        return max(kg - doubt_kg, least_kg), max(kg + doubt_kg, least_kg)

    def what_is_loaded(self) -> str:
        """Of an unfinished fill."""
        whole = self.intent or {"before_kg": 0.0, "target_kg": self.order.recipe.target_kg}
        return (
            f"line {self.line}: fill {self.id} is unfinished, and the stage may hold"
            f" {max(whole['before_kg'] + self.metered.delivered_kg, 0):z.3f} kg or more of its"
            f" {whole['target_kg']:.10g} kg."
        )

    def cautions(self) -> list[str]:
        notes = (entry.body for entry in self.entries if entry.kind == Kind.NOTE)
        return list({note["text"]: None for note in notes if note.get("caution")})

    def alarms_since_last_run(self) -> dict[str, str]:
        """The code and detail of each alarm raised since the newest Start or Resume."""
        raised: dict[str, str] = {}
        for entry in self.entries:
            body = entry.body
            if entry.kind == Kind.STATE and body["new"] == State.PRESSURIZING:
                raised.clear()
            elif entry.kind == Kind.ALARM and body["state"] == AlarmState.UNACKNOWLEDGED:
                raised[body["code"]] = stored_text(body, "detail")
        return raised


def assemble(entries: Sequence[Entry], newest_checkpoint: Entry | None, last_hash: str) -> Fill:
    def all_of(kind: Kind) -> list[Entry]:
        return [entry for entry in entries if entry.kind == kind]

    first, closed, vented = all_of(Kind.ORDER)[0], all_of(Kind.CLOSED), all_of(Kind.VENTED)
    order = restore(Order, first.body["order"])
    saved = newest_checkpoint.body if newest_checkpoint else {}
    checkpoint = restore(Checkpoint, saved["checkpoint"]) if saved else None
    final = next((entry.body for entry in all_of(Kind.RESULT)), {})
    alarms: tuple[str, ...]
    if final:
        result = restore(Result, final["result"])
        outcome, metered, alarms = result.outcome, result.metered, result.alarms
        margins = result.margins
    else:
        outcome = Outcome.ABORTED if closed else Outcome.HELD
        metered = checkpoint.metered if checkpoint else Metered()
        margins = checkpoint.margins if checkpoint else {}
        changes = (entry.body for entry in all_of(Kind.ALARM))
        alarms = tuple({c["code"]: None for c in changes if c["state"] != AlarmState.NORMAL})
    return Fill(
        id=order.fill_id,
        line=first.line or "",
        armed_at=first.at,
        user=first.body["user"],
        software=first.body["software"],
        simulated=first.body["simulated"],
        site=first.body["site"],
        stand=restore(Stand, first.body["stand"]),
        order=order,
        devices=first.body["devices"],
        clearance=first.body["clearance"],
        intent=first.body.get("intent"),
        outcome=outcome,
        finished=bool(final or closed),
        metered=metered,
        alarms=alarms,
        margins=margins,
        budget=final.get("budget"),
        uncertainty_kg=(final or saved).get("uncertainty_kg"),
        checkpoint=checkpoint,
        pressurised=[restore(Pressurised, entry.body) for entry in all_of(Kind.PRESSURISED)],
        vented=restore(Vented, vented[-1].body) if vented else None,
        record_hash=closed[0].hash if closed else last_hash,
        entries=list(entries),
    )
