"""The `liquid_meter` table of a line."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import Field

from drivers.maps import LiquidMap, Positive, several
from drivers.scales.frames import KG_PER_UNIT
from drivers.settings.link import LinkSettings
from drivers.settings.scale import WeightUnit

_M3_PER_UNIT = {"ml": 1e-6, "l": 1e-3, "m3": 1.0, "us-gal": 0.003785411784}


class LiquidMeterSettings(LinkSettings):
    """A flow meter at the stage's inlet. Only its total is read."""

    driver: Literal["modbus"]
    unit: Literal[WeightUnit, "ml", "l", "m3", "us-gal"]
    density_kg_per_m3: Annotated[float, Field(ge=50, le=20_000, strict=True)] | None = None
    division_kg: Positive  # the least step of its total
    full_scale_kg_per_s: Positive
    rollover: Positive | None = None  # in `unit`. Left out: where an integer's registers are full
    map: LiquidMap

    @property
    def counts_volume(self) -> bool:
        return self.unit in _M3_PER_UNIT

    @property
    def kg_per_unit(self) -> float:
        if self.counts_volume:
            return _M3_PER_UNIT[self.unit] * (self.density_kg_per_m3 or 0.0)
        return KG_PER_UNIT[self.unit]

    @property
    def rollover_kg(self) -> float | None:
        largest = max(several(self.map.total), key=lambda part: part.scale)
        full = largest.scale * 2.0 ** (16 * largest.words) if largest.is_integer else None
        units = self.rollover or full
        return units and units * self.kg_per_unit

    def _role_problems(self) -> Iterable[str]:
        if self.counts_volume and self.density_kg_per_m3 is None:
            yield f"a total in {self.unit} needs density_kg_per_m3, at the liquid's temperature"
            return
        if not self.counts_volume and self.density_kg_per_m3 is not None:
            yield f"density_kg_per_m3 is for a total by volume, not in {self.unit}; remove it"
        parts = several(self.map.total)
        step_kg = min(part.scale for part in parts) * self.kg_per_unit
        if all(part.is_integer for part in parts) and step_kg > self.division_kg * 1.01:
            yield f"division_kg must be at least {step_kg:.3g}, which is one count of map.total"
        rollover_kg = self.rollover_kg
        if rollover_kg and rollover_kg < 10 * self.full_scale_kg_per_s:
            yield (
                f"its total rolls over at {rollover_kg:.3g} kg, in under 10 s of full flow; check "
                "rollover, and the type and scale of map.total"
            )
