"""The `gas_meter` table of a line."""

from collections.abc import Iterable
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from drivers.maps import GasMap, Positive, several
from drivers.settings.cut_wire import CUT_WIRE_MEND, shows_a_cut_wire
from drivers.settings.link import Flag, LinkSettings

# Allowances, not measurements of any meter: for sampling, and for an input's gain and zero too.
_SAMPLING_ERROR_PERCENT, _ANALOGUE_ERROR_PERCENT = 0.2, 0.6


class GasMeterSettings(LinkSettings):
    _ONLY_FOR: ClassVar = {
        "map": ("modbus",),
        "variant": ("alicat", "alicat-modbus"),
        "reference_confirmed": ("alicat",),
    }

    driver: Literal["alicat", "alicat-modbus", "bronkhorst-modbus", "modbus"]
    gas: Literal["nitrogen", "air", "helium", "argon"]
    reference_c: Annotated[float, Field(ge=-10, le=40, strict=True)]
    beta: Annotated[float, Field(ge=0.5, le=2, strict=True)] = 1.0
    full_scale_slpm: Positive
    mode: Literal["meter", "pressure-loop"] = "meter"
    variant: Literal["meter", "controller"] | None = None  # for an Alicat that does not tell
    reference_confirmed: Flag | None = None  # reference_c is from the calibration sheet
    totaliser: Flag | None = None  # false: integrate the flow. Left out: as the meter or map says
    cutoff_slpm: Positive | None = None  # a smaller flow is not integrated
    map: GasMap | None = None

    @property
    def integrates(self) -> bool:
        """Whether the site file shows that the total is made from the flow."""
        return self.totaliser is False or (self.map is not None and self.map.total is None)

    @property
    def integration_error_percent(self) -> float:
        """What making the total adds to the meter's own error, as a share of the gas."""
        if not self.integrates:
            return 0.0
        analogue = self.map is not None and self.map.flow.raw is not None
        return _ANALOGUE_ERROR_PERCENT if analogue else _SAMPLING_ERROR_PERCENT

    def warnings(self) -> list[str]:
        found = []
        if self.driver == "alicat-modbus" and self.mode == "pressure-loop":
            found.append(
                "mode: over Modbus an Alicat does not tell what its loop controls; see on its "
                "display that it is mass flow, or it will take the setpoint as a pressure"
            )
        flow, statuses = (self.map.flow, several(self.map.status)) if self.map else (None, ())
        if flow and flow.raw and not shows_a_cut_wire(flow.raw, flow.fault_bits, statuses):
            found.append(f"map.flow: a cut wire would read as no flow; {CUT_WIRE_MEND}")
        return found

    def _role_problems(self) -> Iterable[str]:
        if self.driver == "modbus" and self.map is None:
            yield "driver modbus needs a `map` with `flow`, and `total` if the meter has one"
        if self.map and self.totaliser and self.map.total is None:
            yield "totaliser = true needs map.total"
        if (self.cutoff_slpm or 0) > self.full_scale_slpm / 20:
            yield "cutoff_slpm must be at most a twentieth of full_scale_slpm"
        if self.map and self.mode == "pressure-loop" and self.map.setpoint is None:
            yield 'mode "pressure-loop" needs map.setpoint'
