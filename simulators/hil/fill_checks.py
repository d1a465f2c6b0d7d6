"""Checks that run the real `fuelctl fill`: a whole load, and faults in coarse feed."""

import contextlib
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from controller.config.documents import read_document
from controller.config.recipe import RecipeFile, load_recipe
from controller.core.alarm_table import AlarmCode
from controller.records.reader import Records
from simulators.hil.findings import CannotCheckError, CheckFailedError
from simulators.hil.line_under_test import Bench
from simulators.hil.wiring_checks import WATCHDOG_MARGIN_S, shut_valves
from simulators.live.control import RemoteLine
from simulators.live.fuelctl_process import interrupt, result_of, start_fill
from simulators.live.line import LIQUID_OUTPUTS
from simulators.plant.faults import Fault, FaultKind

_POLL_S = 0.1
_STOP_WAIT_S = 20.0
_REACTION_WAIT_S = 10.0
_FAULT_AT_SHARE = 0.3  # of the target, unless coarse feed has run for long enough before that
_FAULT_AFTER_S = 5.0


@dataclass(frozen=True)
class FillTrial:
    kind: FaultKind
    alarm: AlarmCode | None
    limit_s: float | None  # None: the watchdog's time
    role: str | None  # the device that must be simulated


TRIALS = (
    FillTrial(FaultKind.EMERGENCY_STOP, AlarmCode.EMERGENCY_STOP, 0.1, "io"),
    FillTrial(FaultKind.SCALE_SILENT, AlarmCode.SCALE_SILENT, 1.0, "scale"),
    # Not a tare, which is rightly unseen where a driver reads the gross weight.
    FillTrial(FaultKind.SCALE_ZEROED, AlarmCode.SCALE_STEP, 1.0, "scale"),
    FillTrial(FaultKind.SCALE_FROZEN, AlarmCode.SCALE_FROZEN, 3.0, "scale"),
    FillTrial(FaultKind.GAS_METER_SILENT, AlarmCode.GAS_METER_SILENT, 3.0, "gas_meter"),
    FillTrial(FaultKind.IO_LINK_LOST, AlarmCode.IO_LINK_LOST, None, "io"),
    FillTrial(FaultKind.CONTROLLER_KILLED, None, None, None),
)


class _Fill:
    def __init__(self, bench: Bench, recipe_path: Path, folder: Path) -> None:
        self.data = folder / "data"
        self._progress = bench.progress
        self._log = folder / "progress"
        with self._log.open("wb") as log:
            self.process = start_fill(_unattended(bench, folder), recipe_path, self.data, log)

    def last_words(self, lines: int = 3) -> str:
        return " ".join(self._log.read_text(errors="replace").splitlines()[-lines:])

    def goes_on(self) -> bool:
        """Waits a moment."""
        self._progress(self.last_words(1))
        time.sleep(_POLL_S)
        return self.process.poll() is None

    def result(self) -> dict[str, Any]:
        while self.goes_on():
            pass
        if (result := result_of(self.process)) is None:
            raise CheckFailedError(f"the fill did not run: {self.last_words()}")
        return result

    def alarms(self) -> list[str]:
        with Records(self.data) as records:
            return [entry.body["code"] for entry in records.entries(kind="alarm")]

    def end(self) -> None:
        with self.process:
            interrupt(self.process)
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(_STOP_WAIT_S)
            self.process.kill()


def _unattended(bench: Bench, folder: Path) -> Path:
    """The site file, less the guards that need a crew: these fills load no stage."""
    document = read_document(bench.site_path) | {"require_stage": False, "require_approval": False}
    (path := folder / "site.toml").write_text(tomli_w.dumps(document), encoding="utf-8")
    return path


@contextlib.contextmanager
def _filling(bench: Bench, plant: RemoteLine | None) -> Iterator[tuple[_Fill, RecipeFile]]:
    if bench.recipe_path is None:
        raise CannotCheckError("give a water recipe for this line with --recipe")
    recipe = load_recipe(bench.recipe_path)
    if plant:
        plant.refill()
    folder = Path(tempfile.mkdtemp(prefix="fuelsim-hil-"))
    fill = _Fill(bench, bench.recipe_path, folder)
    keep = False
    try:
        yield fill, recipe
    except CheckFailedError as error:
        keep = True
        raise CheckFailedError(f"{error}; its record is kept in {fill.data}") from None
    finally:
        fill.end()
        if not keep:
            shutil.rmtree(folder)
        if plant:
            plant.refill()  # first, for it also mends a lost link
        if fill.process.returncode < 0:  # it was killed, and the watchdog may not work
            shut_valves(bench)


def check_fill(bench: Bench) -> str:
    plant = bench.plant_behind("scale", "gas_meter")
    if bench.simulated and not plant:
        raise CannotCheckError("a real scale or gas meter cannot feel the simulated tank")
    with _filling(bench, plant) as (fill, recipe):
        result = fill.result()
        kg = plant.truth()["true_kg"] if plant else result["delivered_kg"]
        error_percent = (kg / recipe.target_kg - 1) * 100
        judge = "the simulated plant" if plant else "the controller alone; weigh it to confirm"
        text = f"{kg:.3f} kg, {error_percent:+.3f} % from the target, by {judge}"
        if result["outcome"] != "in_tolerance" or abs(error_percent) > recipe.tolerance_percent:
            raise CheckFailedError(f"{result['outcome']} at {text}; {_alarms_in(result)}")
    return text


def check_stuck_valve(bench: Bench) -> str:
    plant = _plant_for_faults(bench)
    with _filling(bench, plant) as (fill, recipe):
        _wait_for_coarse_feed(fill, plant, recipe)
        plant.inject(Fault(FaultKind.VALVE_STUCK_OPEN, "coarse"))
        result = fill.result()
        true_kg = plant.truth()["true_kg"]
        text = f"stopped at {true_kg:.3f} of {recipe.target_kg:g} kg; {_alarms_in(result)}"
        told = {AlarmCode.VALVE_STUCK_OPEN, AlarmCode.VALVE_MISMATCH} & set(result["alarms"])
        if not told or true_kg > recipe.target_kg * (1 + recipe.tolerance_percent / 100):
            raise CheckFailedError(text)
    return text


def check_fault(bench: Bench, trial: FillTrial) -> str:
    plant = _plant_for_faults(bench)
    if trial.role and trial.role not in bench.simulated:
        raise CannotCheckError(f"it cannot be injected into a real {trial.role}")
    limit_s = trial.limit_s or bench.settings.io.watchdog_s + WATCHDOG_MARGIN_S
    with _filling(bench, plant) as (fill, recipe):
        _wait_for_coarse_feed(fill, plant, recipe)
        if trial.kind is FaultKind.CONTROLLER_KILLED:
            began_s = time.monotonic()
            fill.process.kill()
        else:
            began_s = plant.inject(Fault(trial.kind))
        if not _wait(lambda: not LIQUID_OUTPUTS & set(plant.truth()["outputs_on"])):
            raise CheckFailedError(f"a liquid valve was still open after {_REACTION_WAIT_S:g} s")
        changes = (change for change in plant.output_log() if change.time_s >= began_s)
        shut_s = next((c.time_s for c in changes if not c.outputs_on & LIQUID_OUTPUTS), None)
        if shut_s is None:
            raise CheckFailedError(f"the feed stopped before the fault: {fill.last_words()}")
        if trial.alarm and not _wait(lambda: trial.alarm in fill.alarms()):
            raise CheckFailedError(f"no {trial.alarm} alarm; only {', '.join(fill.alarms())}")
        # The valves are shut and the load is of no interest, so it need not be weighed.
        fill.process.kill()
    text = f"feed commanded shut after {shut_s - began_s:.3f} s (limit {limit_s:g} s)"
    if shut_s - began_s > limit_s:
        raise CheckFailedError(text)
    return text


def _plant_for_faults(bench: Bench) -> RemoteLine:
    plant = bench.plant_behind("scale", "gas_meter")
    if plant is None:
        raise CannotCheckError("faults in a fill need a simulated scale and gas meter")
    return plant


def _alarms_in(result: dict[str, Any]) -> str:
    return f"alarms: {', '.join(result['alarms']) or 'none'}"


def _wait_for_coarse_feed(fill: _Fill, plant: RemoteLine, recipe: RecipeFile) -> None:
    opened_s = None
    while fill.goes_on():
        truth = plant.truth()
        opened_s = (opened_s or time.monotonic()) if "coarse" in truth["outputs_on"] else None
        if opened_s and (
            truth["true_kg"] > _FAULT_AT_SHARE * recipe.target_kg
            or time.monotonic() - opened_s > _FAULT_AFTER_S
        ):
            return
    if fill.process.returncode == 0:
        raise CannotCheckError("this load is too small for coarse feed; give a larger --recipe")
    raise CheckFailedError(f"the fill ended before the fault: {fill.last_words()}")


def _wait(condition: Callable[[], bool]) -> bool:
    deadline_s = time.monotonic() + _REACTION_WAIT_S
    while not condition():
        if time.monotonic() > deadline_s:
            return False
        time.sleep(_POLL_S)
    return True
