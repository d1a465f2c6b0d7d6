"""The site file: one stand, with the instruments and valves of each line."""

import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field, field_validator

from controller.config.documents import STRICT, faults, read_document, validate
from controller.config.opcua_settings import OpcUaSettings
from controller.config.protection import stuck_valve_warnings
from controller.config.uncertainty_settings import StatedErrors
from controller.core.physics import GASES
from controller.core.settings import Stand, Valve, Witness
from drivers.settings.any_device import DeviceSettings
from drivers.settings.gas_meter import GasMeterSettings
from drivers.settings.io_block import IoSettings
from drivers.settings.liquid_meter import LiquidMeterSettings
from drivers.settings.scale import ScaleSettings
from drivers.sharing import conflicts

MOST_LINES = 8
_ROLES = ("scale", "gas_meter", "io", "stage_scale", "liquid_meter")
# An allowance: 3 K changes the density of N2O4 by about this much.
_BY_VOLUME_ERROR_PERCENT = 0.5


class LineSettings(BaseModel):
    """One supply tank."""

    model_config = STRICT

    scale: ScaleSettings
    gas_meter: GasMeterSettings
    io: IoSettings
    stage_scale: ScaleSettings | None = None
    liquid_meter: LiquidMeterSettings | None = None
    liquid: Annotated[str, Field(min_length=1, max_length=60)] | None = None
    uncertainty: StatedErrors = StatedErrors()
    empty_kg: float = Stand.empty_kg
    buoyancy: bool = Stand.buoyancy
    scale_delay_s: Annotated[float, Field(gt=0, le=5)] = Stand.scale_delay_s
    valve_travel_s: Annotated[float, Field(gt=0, le=15)] = Stand.valve_travel_s
    hose_pull_kg: Annotated[float, Field(ge=0)] | None = Stand.hose_pull_kg

    @property
    def devices(self) -> dict[str, DeviceSettings]:
        """By their keys in the file."""
        return {role: device for role in _ROLES if (device := getattr(self, role))}

    @property
    def witness(self) -> Witness | None:
        stated_percent = self.uncertainty.witness_percent
        if scale := self.stage_scale:
            return Witness(
                "stage_scale", scale.division_kg, stated_percent or Witness.error_percent
            )
        if meter := self.liquid_meter:
            usual = _BY_VOLUME_ERROR_PERCENT if meter.counts_volume else Witness.error_percent
            return Witness("liquid_meter", meter.division_kg, stated_percent or usual)
        return None


class Site(BaseModel):
    model_config = STRICT

    format: Literal[1] = 1
    name: Annotated[str, Field(max_length=120)]
    simulated: bool = False
    require_stage: bool = False
    require_approval: bool = False
    one_vent_at_a_time: bool = False
    opcua: OpcUaSettings = OpcUaSettings()
    lines: dict[str, LineSettings]

    @field_validator("name")
    @classmethod
    def _is_one_line_of_text(cls, name: str) -> str:
        if not name or re.search(r"[\x00-\x1f\x7f-\x9f]", name):
            raise ValueError("give the stand a name, on one line")
        return name

    def stand(self, line: str, *, no_totaliser: bool = False) -> Stand:
        """`no_totaliser`: the meter was found to have none, whatever the file says."""
        settings = self.lines[line]
        meter, io = settings.gas_meter, settings.io
        if no_totaliser:
            meter = meter.model_copy(update={"totaliser": False})
        gas = GASES[meter.gas]
        return Stand(
            line=line,
            capacity_kg=settings.scale.capacity_kg,
            division_kg=settings.scale.division_kg,
            gas_density_g_per_l=gas.density_g_per_l(meter.reference_c),
            gas_molar_mass_kg_per_mol=gas.molar_mass_kg_per_mol,
            full_scale_slpm=meter.full_scale_slpm,
            valves=frozenset(map(Valve, io.output_bits)),
            beta=meter.beta,
            has_transmitter=io.pressure is not None,
            pressure_loop=meter.mode == "pressure-loop",
            limit_switches=io.limit_switches,
            permissives=frozenset(io.permissives),
            empty_kg=settings.empty_kg,
            buoyancy=settings.buoyancy,
            watchdog_s=io.watchdog_s,
            scale_delay_s=settings.scale_delay_s,
            valve_travel_s=settings.valve_travel_s,
            hose_pull_kg=settings.hose_pull_kg,
            gas_integration_percent=meter.integration_error_percent,
            witness=settings.witness,
        )


def load_site(path: Path) -> Site:
    document = read_document(path)
    site, problems = validate(Site, document)
    # Lines that are sound by themselves are checked further, so that all faults come at once.
    tables = document.get("lines")
    if isinstance(tables, dict):
        lines = {name: validate(LineSettings, table)[0] for name, table in tables.items()}
        problems += _stand_problems(lines)
    if problems or site is None:
        raise faults(path, problems)
    return site


def site_warnings(site: Site) -> list[str]:
    """What is allowed, but unwise."""
    stuck = [text for name in site.lines for text in stuck_valve_warnings(site.stand(name))]
    return [text.removesuffix(".") for text in stuck] + [
        f"lines.{name}.{role}.{warning}"
        for name, line in site.lines.items()
        for role, device in line.devices.items()
        for warning in device.warnings()
    ]


def _stand_problems(lines: dict[str, LineSettings | None]) -> list[str]:
    if not 1 <= len(lines) <= MOST_LINES:
        return [f"lines: give 1 to {MOST_LINES} lines, each like [lines.oxidizer.scale]"]
    problems = []
    devices: dict[str, DeviceSettings] = {}
    for name, line in lines.items():
        # The name becomes an OPC UA NodeId, whose children follow a dot.
        if not re.fullmatch(r"\w[\w-]{0,39}", name):
            problems.append(f"lines.{name}: name a line with up to 40 letters, digits, _ or -")
        if line is not None:
            problems += [f"lines.{name}.{problem}" for problem in _line_problems(line)]
            devices |= {f"lines.{name}.{role}": each for role, each in line.devices.items()}
    return problems + conflicts(devices)


def _line_problems(line: LineSettings) -> list[str]:
    problems = []
    capacity_kg = line.scale.capacity_kg
    if line.gas_meter.mode == "pressure-loop" and line.io.pressure is None:
        problems.append('gas_meter.mode: "pressure-loop" needs a transmitter; add io.pressure')
    if line.stage_scale and line.liquid_meter:
        problems.append("liquid_meter: a line takes one second witness; remove this or stage_scale")
    if abs(line.empty_kg) >= capacity_kg:
        problems.append(f"empty_kg: must lie within the scale's capacity of {capacity_kg:g} kg")
    if (line.hose_pull_kg or 0) > capacity_kg / 10:
        problems.append("hose_pull_kg: must be at most a tenth of the scale's capacity")
    return problems
