"""Stands, recipes and open-loop pressure ramps for the metrology tests."""

from controller.core.messages import Pressurised, RampSample
from controller.core.physics import GASES, LIQUIDS, gas_mass_kg
from controller.core.settings import Recipe, Stand, Valve
from controller.metrology.meter_fit import MeterFit

NITROGEN = GASES["nitrogen"]
STAND = Stand("oxidizer", 3000, 0.1, NITROGEN.density_0c_g_per_l, 0.028013, 1000, frozenset(Valve))
RECIPE = Recipe("load", LIQUIDS["n2o4"], 1700, 0.3, 630)
FIT = MeterFit(
    gain=1.01,
    gain_sd=0.001,
    hose_pull_kg_per_kpa=3e-4,
    hose_pull_sd_kg_per_kpa=1e-5,
    dof=400,
    grams_per_litre=NITROGEN.density_0c_g_per_l,
    pressure_kpa_gauge=630,
    ramp_gas_kg=(10, 2),
)


def ramp(plant, hold_s=30):
    """Pressurise the plant with its liquid valves shut, sampling as the core does."""
    spec, samples = plant.spec, []

    def run(seconds):
        for _ in range(round(seconds * 10)):
            plant.advance(0.1)
            total_l = (
                round(plant.meter.total_nl / spec.meter_resolution_l) * spec.meter_resolution_l
            )
            samples.append(
                RampSample(
                    plant.time_s,
                    plant.scale.kg,
                    total_l,
                    plant.meter.flow_nlpm,
                    plant.pressure_kpa_gauge,
                )
            )

    plant.advance(8)
    run(3)
    plant.drive(frozenset({"gas"}))
    while plant.tank.kpa_gauge < 0.995 * spec.pressure_kpa_gauge:
        run(1)
    run(hold_s)
    plant.drive(frozenset())
    first, last = samples[0], samples[-1]
    return Pressurised(
        tuple(samples),
        gas_mass_kg(last.total_l - first.total_l, NITROGEN.density_0c_g_per_l, 1),
        last.scale_kg - first.scale_kg,
        last.pressure_kpa_gauge - first.pressure_kpa_gauge if spec.has_transmitter else None,
    )


def vent(plant):
    plant.drive(frozenset({"vent"}))
    while plant.tank.kpa_gauge > 1:
        plant.advance(1)
    plant.advance(5)
    plant.drive(frozenset())


def two_ramps(plant, emptied=0.95, hold_s=30):
    """One ramp with most of the liquid drawn off, and one at the working level."""
    drawn_kg = emptied * plant.spec.liquid_kg
    plant.transfer(-drawn_kg)
    first = ramp(plant, hold_s)
    vent(plant)
    plant.transfer(drawn_kg)
    return [first, ramp(plant, hold_s)]
