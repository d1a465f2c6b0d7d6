"""The supply tank: liquid under an ideal mixture of push gas and vapour, with its wall at 20 °C."""

from simulators.plant.spec import PlantSpec

AMBIENT_KPA = 101.325
# One litre at 0 °C and one atmosphere exerts this much in one litre of ullage at 20 °C.
_KPA_L_PER_NL = AMBIENT_KPA * 293.15 / 273.15
_MOL_PER_NL = 1 / 22.414
_MONATOMIC = ("helium", "argon")
_KG_PER_NL = {
    "nitrogen": 1.25039e-3,
    "air": 1.29307e-3,
    "helium": 0.17848e-3,
    "argon": 1.78396e-3,
}


class SupplyTank:
    def __init__(self, spec: PlantSpec) -> None:
        self._spec = spec
        self._gas_kg_per_nl = _KG_PER_NL[spec.gas]
        self._vapour_kg_per_nl = spec.vapour_kg_per_mol * _MOL_PER_NL
        self._gamma = 5 / 3 if spec.gas in _MONATOMIC else 1.4
        self._warmth = 1.0  # the gas's temperature over the wall's
        self.liquid_kg = spec.liquid_kg
        self.nl_per_kpa = self._room_nl_per_kpa()
        self._vapour_nl = spec.vapour_kpa * self.nl_per_kpa
        self._gas_nl = (AMBIENT_KPA - spec.vapour_kpa) * self.nl_per_kpa

    @property
    def kpa_gauge(self) -> float:
        return (self._gas_nl + self._vapour_nl) * self._warmth / self.nl_per_kpa - AMBIENT_KPA

    @property
    def contents_kg(self) -> float:
        gas_kg = self._gas_nl * self._gas_kg_per_nl
        return self.liquid_kg + gas_kg + self._vapour_nl * self._vapour_kg_per_nl

    def exchange(self, dt_s: float, liquid_out_kg: float, gas_in_nl: float) -> None:
        spec = self._spec
        saturated_nl = spec.vapour_kpa * self.nl_per_kpa
        boiled_nl = (saturated_nl - self._vapour_nl) * dt_s / spec.vapour_lag_s
        self._vapour_nl += boiled_nl
        self._gas_nl += gas_in_nl
        self.liquid_kg -= liquid_out_kg + boiled_nl * self._vapour_kg_per_nl
        if spec.dissolves_kg_per_s:
            push = max(self.kpa_gauge, 0.0) / spec.pressure_kpa_gauge
            dissolved_kg = spec.dissolves_kg_per_s * push * dt_s
            self._gas_nl -= dissolved_kg / self._gas_kg_per_nl
            self.liquid_kg += dissolved_kg
        before_nl_per_kpa, self.nl_per_kpa = self.nl_per_kpa, self._room_nl_per_kpa()
        if spec.cooling_s:
            # Gas comes in at the wall's temperature, and does work on what is there.
            added, gamma = gas_in_nl / (self._gas_nl + self._vapour_nl), self._gamma
            grown = self.nl_per_kpa / before_nl_per_kpa - 1
            self._warmth += added * (gamma - self._warmth) - (gamma - 1) * self._warmth * grown
            self._warmth -= (self._warmth - 1) * dt_s / spec.cooling_s

    def release(self, mixture_nl: float) -> None:
        """Let gas and vapour out together, down to one atmosphere at most."""
        mixture_nl = min(mixture_nl, max(self.kpa_gauge, 0.0) * self.nl_per_kpa)
        kept = 1 - mixture_nl / (self._gas_nl + self._vapour_nl)
        self._gas_nl *= kept
        self._vapour_nl *= kept
        if self._spec.cooling_s:
            self._warmth *= kept ** (self._gamma - 1)

    def transfer(self, liquid_in_kg: float) -> None:
        """Add or draw off liquid while the ullage keeps its pressure and its mixture."""
        before_nl_per_kpa = self.nl_per_kpa
        brimful_kg = 0.99 * self._spec.tank_l * self._spec.liquid_kg_per_l
        self.liquid_kg = min(max(self.liquid_kg + liquid_in_kg, 0.0), brimful_kg)
        self.nl_per_kpa = self._room_nl_per_kpa()
        self._gas_nl *= self.nl_per_kpa / before_nl_per_kpa
        self._vapour_nl *= self.nl_per_kpa / before_nl_per_kpa

    def _room_nl_per_kpa(self) -> float:
        return (self._spec.tank_l - self.liquid_kg / self._spec.liquid_kg_per_l) / _KPA_L_PER_NL
