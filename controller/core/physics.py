"""Gas and liquid data, the metering formula and the gas to expect."""

from dataclasses import dataclass

from controller.core.settings import Liquid

ATMOSPHERE_KPA = 101.325
TANK_TEMPERATURE_K = 293.0
GAS_CONSTANT_J_PER_MOL_K = 8.314462
# A scale is adjusted with steel weights (8000 kg/m³) in air (1.2 kg/m³), and a closed rigid tank
# displaces the same air full or empty.
BUOYANCY_FACTOR = 1 - 1.2 / 8000


@dataclass(frozen=True)
class Gas:
    molar_mass_kg_per_mol: float
    density_0c_g_per_l: float  # at 101.325 kPa, from CoolProp
    density_25c_g_per_l: float

    def density_g_per_l(self, reference_c: float) -> float:
        """The mass of one standard litre. Specific volume is all but linear in temperature."""
        cold, warm = 1 / self.density_0c_g_per_l, 1 / self.density_25c_g_per_l
        return 1 / (cold + (warm - cold) * reference_c / 25)


GASES = {
    "nitrogen": Gas(0.028013, 1.25039, 1.14524),
    "air": Gas(0.028965, 1.29307, 1.18432),
    "helium": Gas(0.0040026, 0.17848, 0.16352),
    "argon": Gas(0.039948, 1.78396, 1.63386),
}

LIQUIDS = {  # at 20 °C
    "n2o4": Liquid("n2o4", 1446.0, 95.0),
    "udmh": Liquid("udmh", 791.0, 13.0),
    "water": Liquid("water", 998.2, 2.34),
}


def gas_mass_kg(standard_litres: float, density_g_per_l: float, beta: float) -> float:
    """L·ρ·β."""
    return standard_litres * density_g_per_l * beta / 1000


def gas_per_liquid(
    liquid: Liquid, pressure_kpa_gauge: float, molar_mass_kg_per_mol: float, *, saturated: bool
) -> float:
    """Gas that takes the place of liquid, in kg per kg: least when vapour saturates the ullage."""
    vapour_kpa = liquid.vapour_pressure_kpa if saturated else 0.0
    partial_pa = max(pressure_kpa_gauge + ATMOSPHERE_KPA - vapour_kpa, 0.0) * 1000
    gas_kg_per_m3 = (
        partial_pa * molar_mass_kg_per_mol / (GAS_CONSTANT_J_PER_MOL_K * TANK_TEMPERATURE_K)
    )
    return gas_kg_per_m3 / liquid.density_kg_per_m3
