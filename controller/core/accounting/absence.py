"""What the tank went through between a checkpoint and the first weighing after a restart.

The checkpoint may be a backup's, from before the rest of the load went in. Or the crew may only
have vented, tared, refilled or drawn off. The gas counted meanwhile tells these apart.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

from controller.core import tuning
from controller.core.estimate.tank import Tank
from controller.core.physics import ATMOSPHERE_KPA, gas_per_liquid
from controller.core.sensing.senses import Senses
from controller.core.sensing.weighing import Weighing
from controller.core.settings import Recipe, Valve


@dataclass(frozen=True)
class Left:
    """The instruments at a checkpoint, which stores this."""

    time_s: float
    scale_kg: float
    shown_l: float | None  # the meter's own total
    kpa: float | None
    pushed: bool
    pressurising: bool  # gas may follow, and push nothing out
    copied: bool = False  # the checkpoint is a backup's, so the fill may have gone on after it

    @classmethod
    def now(cls, senses: Senses, *, pressurising: bool) -> Self | None:
        if not senses.scale.good:
            return None
        shown_l = senses.gas_total.shown_l if senses.gas.good else None
        kpa = senses.pressure_kpa
        return cls(senses.now_s, senses.scale_kg, shown_l, kpa, senses.pushed, pressurising)


class Absence(NamedTuple):
    lost_kg: float  # by the scale
    slack_kg: float  # of that may be noise
    vented_kg: float  # and this much more may be gas let out, and the hose's pull
    gas_kg: float | None  # None: the meter cannot say
    kept_gas_kg: float  # the most that the tank can have taken with no liquid leaving
    spent_gas_kg: float  # the most that pressurising and the meter's zero can have counted
    gas_ratios: tuple[float, float]  # the least and the most gas for each kg of liquid
    tared: bool = False
    opened: bool = False  # the transmitter shows that the tank has been let down, as for a refill
    seeps: bool = False  # one valve stood between a pushed tank and the stage
    copied_kg: float = 0.0  # for a backup's checkpoint, the whole load
    since_tare_kg: float | None = (
        None  # if it reads less than the tank weighs empty: how far below 0
    )

    def as_left(self, reckoned_kg: float) -> bool:
        """The weight is what it should be, which no refill would bring about but by chance."""
        if self.opened or (self.copied_kg and self.stray_gas):
            return False
        return -self.slack_kg <= self.lost_kg <= reckoned_kg + self.slack_kg

    @property
    def stray_gas(self) -> bool:
        """More was counted than the gas law has room for."""
        room_kg = self.gas_ratios[1] * (max(self.lost_kg, 0.0) + self.slack_kg) + self.kept_gas_kg
        return self.gas_kg is not None and self.gas_kg > room_kg

    @property
    def gone_by_scale_kg(self) -> float:
        """The most liquid that a loss of weight may have been, unless the gas rules it out."""
        least, most = self.gas_ratios
        if self.tared or self.lost_kg <= self.slack_kg + self.vented_kg:
            return 0.0
        pushed_out = (
            self.gas_kg is None or self.gas_kg > tuning.PUSHED_OUT_SHARE * least * self.lost_kg
        )
        return self.lost_kg * (1 + most) + self.slack_kg if pushed_out or self.seeps else 0.0

    @property
    def gone_by_gas_kg(self) -> float:
        """The most that the gas can have pushed out, where a refill or a tare may hide it."""
        least, most = self.gas_ratios
        if self.as_left(0.0):
            return 0.0
        if self.gas_kg is None:
            return self.copied_kg
        if self.copied_kg and self.gas_kg / least > self.slack_kg:
            return max(self.gas_kg / least, self.gone_by_scale_kg)
        spare_kg = self.gas_kg - self.kept_gas_kg - self.spent_gas_kg
        shown_kg = 0.0 if self.tared else max(self.lost_kg, 0.0)
        return self.gas_kg / least if spare_kg > most * shown_kg else 0.0


def absence_of(left: Left, now: Weighing, senses: Senses, recipe: Recipe, tank: Tank) -> Absence:
    stand, kpa = senses.stand, recipe.pressure_kpa_gauge
    least, most = (
        gas_per_liquid(recipe.liquid, kpa, stand.gas_molar_mass_kg_per_mol, saturated=wet)
        for wet in (True, False)
    )
    ullage_kg, hose_kg = tank.known.ullage_gas_kg, stand.most_hose_pull_kg
    if tank.gas is not None:
        ullage_kg = tank.gas.in_tank_kg
    if left.kpa is None or now.pressure_kpa is None:
        fall, rise, opened = 1.0, 2 * tuning.UNSEEN_SAG_SHARE, False
    else:
        change = (now.pressure_kpa - left.kpa) / (kpa + ATMOSPHERE_KPA)
        fall = min(tuning.PRESSURE_CHANGE_RATIO * max(-change, 0.0), 1.0)
        rise = tuning.PRESSURE_CHANGE_RATIO * max(change, 0.0) + tuning.TRANSMITTER_SHARE
        opened = left.pushed and now.pressure_kpa < tuning.VENTED_SHARE * left.kpa
    by_hand = Valve.GAS not in stand.valves
    rise += tuning.COOLING_SHARE * by_hand
    spent = tuning.PRESSURE_CHANGE_RATIO if by_hand or left.pressurising else tuning.COOLING_SHARE
    litres = _counted_l(left, senses)
    vented_kg = fall * (tuning.PRESSURE_CHANGE_RATIO * ullage_kg + hose_kg)
    under_empty = (
        now.scale_kg < tuning.TARED_SHARE * stand.empty_kg - tank.noise.band_kg < left.scale_kg
    )
    return Absence(
        lost_kg=left.scale_kg - now.scale_kg,
        slack_kg=tank.noise.band_kg,
        vented_kg=vented_kg,
        gas_kg=None if litres is None else litres * tank.gas_kg_per_l,
        kept_gas_kg=rise * ullage_kg + _unsettled_l(senses) * tank.gas_kg_per_l,
        spent_gas_kg=spent * ullage_kg + _crept_l(left, senses, tank) * tank.gas_kg_per_l,
        gas_ratios=(tuning.LEAST_GAS_RATIO * least, tuning.MOST_GAS_RATIO * most),
        tared=abs(now.scale_kg) <= vented_kg + tank.noise.band_kg,
        opened=opened,
        seeps=left.pushed and not stand.isolated,
        copied_kg=(recipe.target_kg + recipe.tolerance_kg) * left.copied,
        since_tare_kg=max(-now.scale_kg, 0.0) if under_empty else None,
    )


def _counted_l(left: Left, senses: Senses) -> float | None:
    shown_l = senses.gas_total.shown_l
    if left.shown_l is None or shown_l is None or not senses.gas.good:
        return None
    # A total that is summed from the flow starts again with the controller.
    if senses.stand.gas_integration_percent or shown_l < tuning.BACKWARD_L:
        return None
    return None if shown_l < left.shown_l - tuning.BACKWARD_L else shown_l - left.shown_l


def _crept_l(left: Left, senses: Senses, tank: Tank) -> float:
    """What a meter that shows a flow at rest has counted. A reboot sets the clock back."""
    idle_slpm, away_s = max(senses.flow_slpm, tank.zero_slpm or 0.0), senses.now_s - left.time_s
    if idle_slpm <= 0:
        return 0.0
    return 2 * idle_slpm / 60 * away_s if away_s > 0 else math.inf


def _unsettled_l(senses: Senses) -> float:
    """By which the meter may have been behind the scale."""
    return tuning.GAS_SLACK_S * senses.stand.full_scale_slpm / 60 + 2 * senses.grain.step_l
