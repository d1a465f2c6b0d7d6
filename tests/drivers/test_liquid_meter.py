import pytest
from pydantic import ValidationError

from drivers.liquid_meter import CarriedTotal
from drivers.settings.liquid_meter import LiquidMeterSettings
from drivers.settings.scale import ScaleSettings
from drivers.sharing import conflicts

COUNTS = {"address": 0, "type": "uint16", "scale": 0.01}  # full at 655.36
FLOAT = {"address": 0, "type": "float32"}


def meter(total=COUNTS, **keys):
    usual = {"driver": "modbus", "port": "/dev/ttyUSB2", "unit": "kg", "division_kg": 0.01}
    return LiquidMeterSettings(**usual | {"full_scale_kg_per_s": 2, "map": {"total": total}} | keys)


def arrived_kg(settings, shown):
    """Of 10 kg that pass at 1 kg/s, where `shown` makes the meter's total of what has passed."""
    total = CarriedTotal(settings)
    carried = [total.take(tenth / 10, shown(tenth / 10)) for tenth in range(101)]
    return carried[-1] - carried[0]


@pytest.mark.parametrize(
    ("settings", "shown"),
    [
        (meter(), lambda kg: 100 + kg),
        (meter(), lambda kg: (650 + kg) % 655.36),
        (meter(FLOAT, rollover=1000), lambda kg: (996 + kg) % 1000),
        (meter(), lambda kg: 100 + kg if kg < 4.05 else kg - 4.05),
        (meter(FLOAT), lambda kg: 100 + kg if kg < 4.05 else 5000 + kg),
        (meter(FLOAT), lambda kg: 0 if kg == 5 else 100 + kg),
    ],
    ids=["plain", "full registers", "stated rollover", "reset", "preset", "one zero"],
)
def test_only_liquid_changes_the_total(settings, shown):
    assert arrived_kg(settings, shown) == pytest.approx(10)


@pytest.mark.parametrize(("shown_kg", "passed_kg"), [(303, 3), (0.5, 0)])
def test_after_a_silence_nothing_is_made_up(shown_kg, passed_kg):
    total = CarriedTotal(meter())
    total.take(0.0, 299.9)
    total.take(0.1, 300)
    assert total.take(600, shown_kg) == pytest.approx(300 + passed_kg)
    assert total.take(601, shown_kg + 1) == pytest.approx(301 + passed_kg)


@pytest.mark.parametrize(
    ("last_kg", "shown_kg", "carried_kg"),
    [(None, 5, 5), (300, 320, 320), (654, 1, 656.36), (660, 6, 661.36), (300, 0, 300)],
)
def test_a_new_process_counts_on_from_the_record(last_kg, shown_kg, carried_kg):
    assert CarriedTotal(meter(), last_kg).take(0, shown_kg) == pytest.approx(carried_kg)


@pytest.mark.parametrize(
    ("keys", "kg"),
    [
        ({"unit": "lb"}, 0.45359237),
        ({"unit": "L", "density_kg_per_m3": 1450}, 1.45),
        ({"unit": "us-gal", "density_kg_per_m3": 1000}, 3.785411784),
    ],
)
def test_units(keys, kg):
    assert meter(FLOAT, **keys).kg_per_unit == pytest.approx(kg)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"unit": "l"}, "needs density_kg_per_m3"),
        ({"density_kg_per_m3": 998}, "for a total by volume"),
        ({"division_kg": 0.001}, "at least 0.01"),
        ({"rollover": 10}, "under 10 s of full flow"),
    ],
)
def test_settings_that_cannot_be_right_are_refused(keys, complaint):
    with pytest.raises(ValidationError, match=complaint):
        meter(**keys)


def test_a_witness_needs_an_address_of_its_own_on_a_shared_port():
    scale = {"port": "/dev/ttyUSB2", "capacity_kg": 60, "division_kg": 0.01}
    streams = ScaleSettings(driver="toledo", **scale)
    assert "its own port" in conflicts({"scale": streams, "liquid_meter": meter()})[0]
    asked = ScaleSettings(driver="laumas-modbus", **scale)
    assert conflicts({"scale": asked, "liquid_meter": meter(unit_id=2)}) == []
    assert "same unit_id" in conflicts({"scale": asked, "stage_scale": asked})[0]
