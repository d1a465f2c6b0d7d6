"""Metrology's part in a running fill: the check before arming, the budget and the vent check."""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from controller.config.recipe import RecipeFile, check_recipe
from controller.config.site import Site
from controller.config.uncertainty_settings import StatedErrors
from controller.core.messages import Answer, Checkpoint, Event, Metered, Pressurised, Result, Vented
from controller.core.settings import Order, Recipe, Stand
from controller.errors import InputError
from controller.metrology.budget import Budget, fill_budget
from controller.metrology.clearance import Clearance, clear_to_arm
from controller.metrology.register import read_register
from controller.metrology.vent_check import VentCheck, vent_check
from controller.records.recorded_fill import Fill
from controller.records.recorder import Assessment


@dataclass(frozen=True)
class ArmRequest:
    line: str
    user: str
    recipe: RecipeFile
    target_kg: float = 0.0  # 0 takes the recipe's
    override_reason: str | None = None  # an engineer's, to pass a calibration that blocks
    ramp_only: bool = False
    rest: Recipe | None = None  # what is loaded, where the stage holds some of `recipe`
    manual: bool = False  # then `rest` holds the move's limits


def prepare_order(
    site: Site, data_dir: Path, request: ArmRequest
) -> tuple[Order, Clearance | None]:
    """Reads the calibration register, so it may block. Raises InputError to refuse."""
    file, line, now = request.recipe, request.line, datetime.now(UTC)
    if file.line != line:
        raise InputError(f"recipe {file.name} is for line {file.line}, not {line}")
    if request.target_kg != 0:
        file = file.with_target(request.target_kg, site)
    # The suffix keeps apart the ids of different stands, and those of a clock that was set back.
    fill_id = f"{now:%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
    recipe = request.rest or file.to_core()
    if request.ramp_only:
        return Order(fill_id, recipe, ramp_only=True), None
    if problems := check_recipe(file, site):
        raise InputError(*problems)
    errors, register = site.lines[line].uncertainty, read_register(data_dir)
    clearance = clear_to_arm(site.stand(line), recipe, errors, register, now.date(), site.simulated)
    if request.override_reason:
        clearance = clearance.overridden(request.user, request.override_reason, now)
    # Manual mode is how a stand is made safe, so no calibration bars it. Its record shows them.
    if clearance.refusal and not request.manual:
        raise InputError(clearance.refusal)
    return replace(clearance.order(fill_id, recipe), manual=request.manual), clearance


class Assessor:
    """Follows one order from its Arm until the line is idle again."""

    def __init__(
        self, stand: Stand, errors: StatedErrors, order: Order, clearance: Clearance | None
    ) -> None:
        self.clearance = clearance
        self.budget: Budget | None = None
        self.vent_check: VentCheck | None = None
        self._stand, self._order = stand, order
        self._errors = clearance.standing.widened(errors) if clearance else errors
        self._ramp: Pressurised | None = None
        self._result: Result | None = None

    @classmethod
    def resumed(cls, stand: Stand, errors: StatedErrors, fill: Fill) -> "Assessor":
        assessor = cls(stand, errors, fill.order, Clearance.from_json(fill.clearance))
        assessor.follow(fill.pressurised)
        assessor.update(fill.metered)
        return assessor

    def update(self, metered: Metered) -> None:
        if self.clearance and not self._result:
            fit = self.clearance.fit
            self.budget = fill_budget(self._stand, self._order, metered, self._errors, fit)

    def follow(self, events: Iterable[Event]) -> None:
        for event in events:
            match event:
                case Pressurised() if self._ramp is None:
                    self._ramp = replace(event, samples=())
                case Checkpoint():
                    self.update(event.metered)
                case Result():
                    self.budget = None  # none is better than an earlier one, should this fail
                    self.update(event.metered)
                    self._result = event
                case Vented() if self._result:
                    metered = self._result.metered
                    self.vent_check = vent_check(
                        self._stand, self._order, metered, self._ramp, event, self._errors
                    )

    def assessment(self, events: Iterable[Event]) -> Assessment:
        """What the record needs beside these events. Documents are dear, so only when asked."""
        kinds = {type(event) for event in events}
        budget, check = self.budget, self.vent_check
        return Assessment(
            clearance=self.clearance.to_json() if self.clearance and Answer in kinds else None,
            budget=budget.to_json() if budget and Result in kinds else None,
            uncertainty_kg=budget.uncertainty_kg if budget else None,
            vent_check=check.to_json() if check and Vented in kinds else None,
        )
