"""What a calibration of the gas meter on the scale finds."""

from controller.metrology.stored import Stored


class MeterFit(Stored):
    gain: float  # true gas over indicated gas
    gain_sd: float
    hose_pull_kg_per_kpa: float  # positive reads heavier
    hose_pull_sd_kg_per_kpa: float
    dof: int
    grams_per_litre: float  # ρ·β at the time: the gain holds for no other gas or reference
    pressure_kpa_gauge: float
    ramp_gas_kg: tuple[float, ...]

    @property
    def meter_error_percent(self) -> float:
        """Positive where the meter reads high."""
        return 100 * (1 / self.gain - 1)

    def summary(self) -> str:
        pull_kg = self.hose_pull_kg_per_kpa * self.pressure_kpa_gauge
        pull_sd_kg = self.hose_pull_sd_kg_per_kpa * self.pressure_kpa_gauge
        return (
            f"gain {self.gain:.4f} ± {2 * self.gain_sd:.4f}, hose pull {pull_kg:.4f} ± "
            f"{2 * pull_sd_kg:.4f} kg at {self.pressure_kpa_gauge:g} kPa (k = 2)"
        )
