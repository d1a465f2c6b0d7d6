"""What the core is told about a stand and a load."""

from dataclasses import dataclass
from enum import StrEnum


class Valve(StrEnum):
    COARSE = "coarse"
    FINE = "fine"
    ISOLATION = "isolation"
    GAS = "gas"
    VENT = "vent"


LIQUID_VALVES = frozenset({Valve.COARSE, Valve.FINE, Valve.ISOLATION})
ESTOP_INPUT = "estop_ok"


@dataclass(frozen=True)
class Stand:
    """One line of a site."""

    line: str
    capacity_kg: float
    division_kg: float
    gas_density_g_per_l: float  # at the meter's own reference temperature
    gas_molar_mass_kg_per_mol: float
    full_scale_slpm: float
    valves: frozenset[Valve]
    beta: float = 1.0
    has_transmitter: bool = False
    pressure_loop: bool = False
    limit_switches: frozenset[str] = frozenset()  # inputs named "<valve>_open" or "<valve>_shut"
    permissives: frozenset[str] = frozenset()  # inputs that must stand at 1
    empty_kg: float = 0.0  # what the scale shows when the tank has no more to give
    buoyancy: bool = False
    watchdog_s: float = 0.5
    # Upper bounds, not tuning: the true values are found during each fill.
    scale_delay_s: float = 1.0
    valve_travel_s: float = 0.5
    hose_pull_kg: float | None = None  # at working pressure; None allows five divisions


@dataclass(frozen=True)
class Liquid:
    name: str
    density_kg_per_m3: float
    vapour_pressure_kpa: float


@dataclass(frozen=True)
class Recipe:
    name: str
    liquid: Liquid
    target_kg: float
    tolerance_percent: float
    pressure_kpa_gauge: float
    leak_check_s: float = 30.0
    prime_kg: float = 0.0  # what the empty delivery line holds; fed first and not counted
    pressure_band_percent: float = 20.0
    max_flow_kg_per_s: float | None = None
    max_top_ups: int = 5
    timeout_s: float = 7200.0  # for each run from Start or Resume
    vent: bool = False  # vent the tank once the load is complete
    vent_check: bool = False  # vent, then weigh again

    @property
    def tolerance_kg(self) -> float:
        return self.target_kg * self.tolerance_percent / 100


@dataclass(frozen=True)
class Order:
    """What Arm hands to the core."""

    fill_id: str
    recipe: Recipe
    gas_gain: float = 1.0  # true gas over indicated gas, from an accepted calibration
    hose_pull_kg_per_kpa: float | None = None  # from the same; positive reads heavier
    ramp_only: bool = False  # a calibration ramp: pressurise and check for leaks, move no liquid
