"""A liquid flow meter at the stage's inlet."""

from typing import Any, ClassVar

from simulators.devices.base import Options
from simulators.devices.indicator import KG_PER_UNIT, decimals_of
from simulators.devices.modbus import READ_INPUT_REGISTERS, ModbusStandIn, flags, place

_RANGE_RATIO = 2.0  # to the coarse flow
_COUNTS = 2**32


class InletMeter(ModbusStandIn):
    """No real product: a total in two input registers, which a power cut clears, and a status."""

    DRIVER = "modbus"
    OPTIONS: ClassVar[Options] = {
        "unit_id": int,
        "unit": ("kg", "lb", "l"),
        "type": ("uint32", "float32"),
        "rolls_over_in_kg": float,
    }
    FUNCTIONS = frozenset({READ_INPUT_REGISTERS})

    unit = "kg"
    type = "uint32"
    rolls_over_in_kg: float | None = None  # of an integer total, from an empty stage
    _cleared_kg = 0.0

    @property
    def _kg_per_unit(self) -> float:
        return self.plant.spec.liquid_kg_per_l if self.unit == "l" else KG_PER_UNIT[self.unit]

    @property
    def _units_per_count(self) -> float:
        return 10.0 ** -decimals_of(self.plant.spec.division_kg / self._kg_per_unit)

    @property
    def _counted_kg(self) -> float:
        return self.plant.witness.kg if self.plant.witness else 0.0

    def site_keys(self) -> dict[str, Any]:
        spec = self.plant.spec
        total: dict[str, Any] = {"address": 10, "type": self.type}
        if self.type == "uint32":
            total["scale"] = self._units_per_count
        return {
            "unit": self.unit,
            **(
                {"density_kg_per_m3": round(1000 * self._kg_per_unit, 1)}
                if self.unit == "l"
                else {}
            ),
            "division_kg": spec.division_kg,
            "full_scale_kg_per_s": float(f"{_RANGE_RATIO * spec.coarse_kg_per_s:.1g}"),
            "map": {"table": "input", "total": total, "status": {"address": 12, "valid": [0]}},
        }

    def _registers(self) -> dict[int, int]:
        kg, witness = self._counted_kg - self._cleared_kg, self.plant.spec.witness
        if self.type == "float32":
            return {**place(10, "f", kg / self._kg_per_unit), 12: flags({0: True})}
        if witness and self.rolls_over_in_kg and not self._cleared_kg:
            kg -= witness.start_kg + self.rolls_over_in_kg
        counts = round(kg / self._kg_per_unit / self._units_per_count) % _COUNTS
        return {**place(10, "I", counts), 12: flags({0: True})}

    def _lose_power(self) -> None:
        self._cleared_kg = self._counted_kg
