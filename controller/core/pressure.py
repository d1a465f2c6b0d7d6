"""Tank pressure: its band, and the loop that holds it through the gas meter's setpoint."""

from controller.core.alarm_table import AlarmCode, Conditions
from controller.core.physics import ATMOSPHERE_KPA, gas_per_liquid
from controller.core.settings import Recipe, Stand

_OUT_OF_BAND_S = 0.5
_RESPONSE_S = 0.8
_INTEGRAL_S = 6.0
_SMALLEST_ULLAGE = 0.04  # of the scale's capacity in liquid; a larger one only slows the loop
_HEADROOM = 0.95  # of full scale


class PressureBand:
    def __init__(self, recipe: Recipe) -> None:
        share = recipe.pressure_band_percent / 100
        self.low_kpa = recipe.pressure_kpa_gauge * (1 - share)
        self.high_kpa = recipe.pressure_kpa_gauge * (1 + share)
        self._out_since_s: float | None = None

    def check(self, now_s: float, kpa: float | None, needed: bool, found: Conditions) -> None:
        """Low pressure matters only while it is `needed`."""
        if kpa is None or (kpa <= self.high_kpa and (kpa >= self.low_kpa or not needed)):
            self._out_since_s = None
        elif self._out_since_s is None:
            self._out_since_s = now_s
        elif now_s - self._out_since_s >= _OUT_OF_BAND_S:
            code = AlarmCode.PRESSURE_HIGH if kpa > self.high_kpa else AlarmCode.PRESSURE_LOW
            found[code] = self.describe(kpa)

    def describe(self, kpa: float) -> str:
        return f"{kpa:.0f} kPa, where the band is {self.low_kpa:.0f} to {self.high_kpa:.0f} kPa"


class PressureLoop:
    """PI control, with the gas that the liquid flow calls for fed forward."""

    def __init__(self, stand: Stand, recipe: Recipe) -> None:
        self._stand = stand
        self._recipe = recipe
        ratio = gas_per_liquid(
            recipe.liquid,
            recipe.pressure_kpa_gauge,
            stand.gas_molar_mass_kg_per_mol,
            saturated=True,
        )
        self._slpm_per_kg_per_s = 60_000 * ratio / (stand.gas_density_g_per_l * stand.beta)
        self._integral_slpm = 0.0
        self._last_s: float | None = None

    def reset(self) -> None:
        """Forget the integral: it belongs to one flow, and excess gas cannot be let out."""
        self._integral_slpm, self._last_s = 0.0, None

    def setpoint_slpm(
        self, now_s: float, kpa: float, delivered_kg: float, liquid_kg_per_s: float
    ) -> float:
        stand, recipe = self._stand, self._recipe
        room_kg = _SMALLEST_ULLAGE * stand.capacity_kg + max(delivered_kg, 0.0)
        litres_per_kpa = room_kg / recipe.liquid.density_kg_per_m3 * 1000 / ATMOSPHERE_KPA
        # The cap keeps the transmitter's noise out of the setpoint.
        gain = min(
            60 * litres_per_kpa / _RESPONSE_S,
            stand.full_scale_slpm / (0.03 * recipe.pressure_kpa_gauge),
        )
        proportional_slpm = gain * (recipe.pressure_kpa_gauge - kpa)
        wanted_slpm = (
            proportional_slpm + self._integral_slpm + liquid_kg_per_s * self._slpm_per_kg_per_s
        )
        setpoint_slpm = min(max(wanted_slpm, 0.0), _HEADROOM * stand.full_scale_slpm)
        # Anti-windup: integrate only while liquid flows and the output is not at a limit.
        if liquid_kg_per_s and setpoint_slpm == wanted_slpm and self._last_s is not None:
            self._integral_slpm += proportional_slpm * (now_s - self._last_s) / _INTEGRAL_S
        self._last_s = now_s
        return setpoint_slpm
