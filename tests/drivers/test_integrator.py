import math
import random

import pytest

from drivers.gas.integrator import Integrator
from drivers.settings.gas_meter import GasMeterSettings


def integrator(**keys):
    table = {"driver": "alicat", "port": "x", "gas": "air", "reference_c": 25, "totaliser": False}
    return Integrator(GasMeterSettings(**table, full_scale_slpm=300, **keys))


@pytest.mark.parametrize("seed", range(20))
def test_a_feed_with_lost_readings_is_counted_within_the_stated_error(seed):
    """The meter holds each value for 0.2 s; one poll in 30 is lost, and costs a time-out."""
    chance, counting = random.Random(seed), integrator()

    def slpm(tick):
        opened, shut = (1 - math.exp(-max(tick * 0.2 - at_s, 0) / 0.5) for at_s in (2, 37))
        return 130 * (opened - shut)

    time_s = 0.0
    while time_s < 50:
        total_l = counting.total_l(time_s, slpm(time_s // 0.2))
        time_s += chance.uniform(0.05, 0.07) + 0.3 * (chance.random() < 1 / 30)
    true_l = sum(map(slpm, range(250))) * 0.2 / 60
    assert total_l == pytest.approx(true_l, rel=0.002)


def test_a_short_gap_is_bridged_and_a_long_one_starts_again_from_zero():
    counting = integrator()
    totals_l = [counting.total_l(time_s, 60) for time_s in (100, 100.1, 102, 104.1, 104.2)]
    assert totals_l == pytest.approx([0, 0.1, 2, 0, 0.1])


def test_noise_cancels_and_a_cutoff_hides_a_zero_error():
    noisy, cut = integrator(), integrator(cutoff_slpm=1)
    for tick in range(100):
        totals_l = noisy.total_l(tick / 10, (-1) ** tick), cut.total_l(tick / 10, 0.9)
    assert totals_l == (0, 0)


def test_a_zero_error_never_takes_the_total_below_where_a_new_one_starts():
    counting = integrator()
    assert {counting.total_l(time_s, -0.3) for time_s in range(3600)} == {0}
