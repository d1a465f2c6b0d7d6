"""The production core in virtual time, for engineers who bring a plant model of their own."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from controller.config.recipe import load_recipe
from controller.config.site import load_site
from controller.core.alarm_table import AlarmCode
from controller.core.line import Line
from controller.core.messages import Answer, Checkpoint, Command, Event, Outcome, Result, Scan
from controller.core.monitors.table import nearest
from controller.core.settings import Order
from controller.core.states import Verb
from controller.errors import InputError
from controller.metrology.budget import fill_budget
from controller.records.recorded_fill import fill_result
from drivers.readings import GasReading, IoReading, Quality, ScaleReading

__all__ = ["ScanOutput", "VirtualController"]

_VERBS = [verb for verb in Verb if verb not in (Verb.OPEN_VALVE, Verb.SHUT_VALVE)]
_USER = "virtual"
_NO_FILL = {
    **dict.fromkeys(("id", "outcome", "uncertainty_kg", "witness_kg", "witness_uncertainty_kg")),
    **dict.fromkeys(("target_kg", "delivered_kg", "scale_kg", "gas_kg", "standard_litres"), 0.0),
}


class ScanOutput(NamedTuple):
    valves: frozenset[str]  # those to open
    state: str
    gas_setpoint_slpm: float


class VirtualController:
    """One line of a site file. It opens no port and keeps no record.

    Give it each reading as it arrives, and scan it at least every 0.1 s. A reading's `quality` may
    be "garbled", "over_range" or "device_fault", to rehearse those faults.
    """

    def __init__(self, site: str | Path, line: str) -> None:
        """Raises ValueError if the file is bad, or has no such line."""
        try:
            self._site = load_site(Path(site))
        except InputError as error:
            raise ValueError(str(error)) from None
        if line not in self._site.lines:
            raise ValueError(f"{site}: no line {line!r}; it has {', '.join(self._site.lines)}")
        self._name = line
        self._fills = 0
        self._last_fill: dict[str, Any] = {**_NO_FILL, "line": line, "alarms": [], "margins": []}
        self._switch_on(Line(self._site.stand(line)))

    def _switch_on(self, line: Line) -> None:
        self._line = line
        self._weights: list[ScaleReading] = []
        self._arrivals: list[ScaleReading] = []
        self._totals: list[GasReading] = []
        self._images: list[IoReading] = []
        self._commands: list[Command] = []
        self._time_s = -math.inf
        self._saved_serial = 0
        self._refusal: str | None = None

    def weight(self, time_s: float, kg: float, *, quality: str = Quality.GOOD) -> None:
        self._weights.append(ScaleReading(time_s, kg, Quality(quality)))

    def stage_weight(self, time_s: float, kg: float, *, quality: str = Quality.GOOD) -> None:
        """Of a `stage_scale`, or the total of a `liquid_meter`."""
        self._arrivals.append(ScaleReading(time_s, kg, Quality(quality)))

    def gas(
        self, time_s: float, total_l: float, flow_slpm: float, *, quality: str = Quality.GOOD
    ) -> None:
        self._totals.append(GasReading(time_s, total_l, flow_slpm, Quality(quality)))

    def io(
        self,
        time_s: float,
        inputs_on: Iterable[str],
        outputs_on: Iterable[str],
        pressure_kpa_gauge: float | None = None,
        *,
        quality: str = Quality.GOOD,
    ) -> None:
        """The names of the inputs that are on, and of the outputs that read back as on."""
        inputs, outputs = frozenset(inputs_on), frozenset(outputs_on)
        self._images.append(
            IoReading(time_s, inputs, outputs, pressure_kpa_gauge, Quality(quality))
        )

    def scan(self, time_s: float) -> ScanOutput:
        if not time_s >= self._time_s:
            raise ValueError(f"a scan at {time_s} s follows one at {self._time_s} s")
        faults, saved_serial = self._host(time_s)
        readings = self._weights, self._totals, self._images, self._commands
        arrivals, self._arrivals = self._arrivals, []
        self._weights, self._totals, self._images, self._commands = [], [], [], []
        self._time_s = time_s
        valves, setpoint_slpm, events = self._line.step(
            Scan(time_s, *readings, faults, saved_serial, arrivals)
        )
        for event in events:
            self._hear(event)
        return ScanOutput(valves, self._line.state.value, setpoint_slpm)

    def command(
        self, name: str, recipe: str | Path | None = None, target_kg: float = 0.0
    ) -> str | None:
        """Any OPC UA method's name. Returns None, or why it was refused.

        `Arm` takes a recipe's file, and a target in place of the recipe's.
        """
        if name not in _VERBS:
            return f"there is no command {name!r}; use one of {', '.join(_VERBS)}"
        order = None
        if name == Verb.ARM and recipe is not None:
            try:
                order = self._order(Path(recipe), target_kg)
            except InputError as error:
                return str(error)
        self._commands.append(Command(Verb(name), _USER, order=order))
        waiting = self._weights + self._totals + self._images + self._arrivals
        time_s = max([self._time_s, *(reading.time_s for reading in waiting)])
        if math.isinf(time_s):
            self._commands.clear()
            return "no device has given a reading yet"
        self.scan(time_s)
        return self._refusal

    def status(self) -> dict[str, Any]:
        """The result of the fill in hand, or else of the last. `outcome` is None while it runs.

        Besides: `state`, `active_alarms`, and the `margins` by which each monitor missed a stop.
        """
        now = self._line.snapshot()
        if now.order is not None:
            errors = self._site.lines[self._name].uncertainty
            budget = fill_budget(self._site.stand(self._name), now.order, now.metered, errors)
            outcome = now.outcome or Outcome.HELD
            self._last_fill = {
                **fill_result(
                    now.order,
                    self._name,
                    outcome,
                    now.metered,
                    budget.uncertainty_kg,
                    now.fill_alarms,
                ),
                "outcome": now.outcome and now.outcome.value,
                "margins": [margin._asdict() for margin in nearest(self._line.margins)],
            }
        active = [alarm.code.value for alarm in now.alarms if alarm.active]
        return {**self._last_fill, "state": now.state.value, "active_alarms": active}

    def _order(self, path: Path, target_kg: float) -> Order:
        file = load_recipe(path, self._site)
        if file.line != self._name:
            raise InputError(f"{path}: it is for line {file.line}, not {self._name}")
        if target_kg:
            file = file.with_target(target_kg, self._site)
        self._fills += 1
        return Order(f"virtual-{self._fills}", file.to_core())

    def _host(self, time_s: float) -> tuple[frozenset[AlarmCode], int]:
        """The faults of the PC, and the newest checkpoint that is on its disk."""
        return frozenset(), self._saved_serial

    def _hear(self, event: Event) -> None:
        if isinstance(event, Checkpoint):
            self._saved_serial = event.serial
        elif isinstance(event, Answer):
            self._refusal = event.refusal
            if event.command.verb is Verb.ARM and not event.refusal:
                self._saved_serial = 0
        elif isinstance(event, Result):
            self.status()  # keeps the result for when the line is idle again
