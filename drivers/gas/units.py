"""Gases and standard volumes, as meters name them."""

import re
from typing import Literal, NamedTuple

from drivers.errors import MismatchError
from drivers.settings.gas_meter import GasMeterSettings

ATMOSPHERE_KPA = 101.325
ZERO_CELSIUS_K = 273.15

_GASES = {"n2": "nitrogen", "he": "helium", "ar": "argon"}
# A thermal meter's factor against nitrogen. It varies with the sensor by a few per cent.
_USUAL_BETA = {"air": 1.0, "argon": 1.4, "helium": 1.4}
_LITRES = {"l": 1.0, "dm3": 1.0, "ml": 1e-3, "cm3": 1e-3, "cc": 1e-3, "ul": 1e-6, "m3": 1e3}
_LITRES |= {"mm3": 1e-6, "ft3": 28.316846592, "cf": 28.316846592}
_PER_MINUTE = {"s": 60.0, "sec": 60.0, "m": 1.0, "min": 1.0, "h": 1 / 60, "hr": 1 / 60}
_PER_MINUTE |= {"d": 1 / 1440}
_VOLUME = "|".join(_LITRES)
_TIME = "|".join(_PER_MINUTE)
_UNIT = re.compile(rf"([sn]?)({_VOLUME})([sn]?)(?:[/p]?({_TIME}))?")

Basis = Literal["s", "n", ""]  # standard, normal, or neither


class GasUnit(NamedTuple):
    label: str
    factor: float  # to litres, or to litres a minute
    basis: Basis
    is_flow: bool


class Reference(NamedTuple):
    celsius: float
    kpa: float = ATMOSPHERE_KPA

    def checked(self) -> "Reference":
        if not (-50 < self.celsius < 100 and 50 < self.kpa < 200):
            raise MismatchError(
                f"has {self.celsius:.4g} °C and {self.kpa:.4g} kPa as its reference; set it to a "
                "usual one, such as 0 °C and 101.325 kPa"
            )
        return self

    def litres_at(self, celsius: float) -> float:
        """One of these litres, as litres at one atmosphere and another temperature."""
        warmth = (celsius + ZERO_CELSIUS_K) / (self.celsius + ZERO_CELSIUS_K)
        factor = warmth * self.kpa / ATMOSPHERE_KPA
        return 1.0 if abs(factor - 1) < 6e-4 else factor  # 14.70 psia is one atmosphere, rounded


def parse_unit(label: str) -> GasUnit | None:
    """Alicat's SL, Sm3, NLPM or SCCM, and Bronkhorst's ln, m3n or mls/min."""
    match = _UNIT.fullmatch(label.lower().replace("³", "3"))
    if match is None:
        return None
    before, volume, after, time = match.groups("")
    if after == "s" and not time and (before or volume == "cf"):  # SCCS and cfs are per second
        after, time = "", "s"
    basis: Basis = "s" if "s" in (before, after) else "n" if "n" in (before, after) else ""
    return GasUnit(label, _LITRES[volume] * _PER_MINUTE.get(time, 1.0), basis, bool(time))


def require_unit(label: str, *, is_flow: bool, such_as: str) -> GasUnit:
    unit = parse_unit(label)
    if unit is None or unit.is_flow != is_flow:
        what = "flow" if is_flow else "total"
        raise MismatchError(f"gives its {what} in {label!r}; set it to a unit such as {such_as}")
    return unit


def check_reference(
    unit: GasUnit, reference: Reference, settings: GasMeterSettings, remark: str = ""
) -> None:
    if abs(reference.celsius - settings.reference_c) > 0.15:
        raise MismatchError(
            f"counts {unit.label} at {reference.celsius:.4g} °C, but the site file says "
            f"reference_c = {settings.reference_c:g}; correct one of them{remark}"
        )


def check_gas(selected: str, settings: GasMeterSettings, *, thermal: bool) -> str:
    """The selected gas by our name for it. `beta` may correct for a gas once, and only once."""
    gas = _GASES.get(selected.lower(), selected.lower())
    if gas == settings.gas:
        if settings.beta != 1:
            raise MismatchError(
                f"has {gas} selected and corrects for it itself, so beta = {settings.beta:g} "
                "would correct twice; set beta = 1"
            )
        return gas
    convertible = thermal and gas == "nitrogen"
    if (
        convertible
        and settings.beta != 1
        and abs(settings.beta / _USUAL_BETA[settings.gas] - 1) < 0.1
    ):
        return gas
    mend = f"select {settings.gas} on the meter"
    if convertible:
        mend += f", or give its factor for {settings.gas} as beta"
    named = gas if gas in _GASES.values() else selected
    raise MismatchError(
        f'has {named} selected, but the site file says gas = "{settings.gas}"; {mend}'
    )
