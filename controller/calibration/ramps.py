"""Two recorded pressure ramps, as a calibration of the gas meter.

The fit loads SciPy, so it is imported only where no scan is running.
"""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from controller.config.recipe import RecipeFile
from controller.config.site import Site
from controller.core.settings import Valve
from controller.errors import InputError
from controller.metrology.register import RampRun, add_entry
from controller.records.reader import Records
from controller.records.recorded_fill import Fill
from controller.records.verify import check_fill


def ramp_recipe(site: Site, recipe: RecipeFile) -> RecipeFile:
    vent = Valve.VENT in site.stand(recipe.line).valves
    return recipe.model_copy(update={"vent": vent, "vent_check": False})


def recorded_ramp(data_dir: Path, ramp_id: str, site: Site, recipe: RecipeFile) -> Fill:
    """Raises InputError unless it ran to its end, on this set-up."""
    with Records(data_dir) as records:
        ramp = records.fill(ramp_id)
        check_fill(records, ramp_id)
    if not (ramp.order.ramp_only and ramp.pressurised):
        raise InputError(f"{ramp_id} is not a finished calibration ramp")
    then = ramp.stand, ramp.site_simulated, ramp.order.recipe.pressure_kpa_gauge
    if then != (site.stand(recipe.line), site.simulated, recipe.pressure_kpa_gauge):
        raise InputError(f"ramp {ramp_id} had another line, pressure or set-up; begin again")
    return ramp


def check_usable(ramp: Fill, number: int) -> None:
    from controller.metrology.ramp_fit import check_ramp

    check_ramp(ramp.stand, ramp.pressurised[0], ramp.order.recipe.pressure_kpa_gauge, number)


def enter_run(data_dir: Path, ramps: Sequence[Fill], user: str) -> RampRun:
    """It applies only once an engineer accepts it."""
    from controller.metrology.ramp_fit import fit_meter

    first = ramps[0]
    pressure_kpa = first.order.recipe.pressure_kpa_gauge
    entry = RampRun(
        line=first.line,
        user=user,
        entered=datetime.now(UTC),
        fit=fit_meter(first.stand, [ramp.pressurised[0] for ramp in ramps], pressure_kpa),
        records=tuple(ramp.id for ramp in ramps),
        simulated=first.site_simulated,
    )
    return add_entry(data_dir, entry)
