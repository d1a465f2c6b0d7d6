import pytest

from controller.runtime.statistics import Histogram, ScanStatistics


def test_percentiles_are_never_flattering_and_within_two_percent():
    histogram = Histogram()
    for n in range(1, 1001):
        histogram.add(n / 100_000)
    assert 5.0 <= histogram.percentile_ms(50) <= 5.1
    assert 9.9 <= histogram.percentile_ms(99) <= 10.0


def test_times_off_the_scale_are_kept():
    histogram = Histogram()
    for seconds in (-1, 0, 3600):
        histogram.add(seconds)
    assert histogram.percentile_ms(50) == pytest.approx(0.01)
    assert histogram.percentile_ms(99) == 3_600_000


def test_no_scans_give_zeros():
    assert set(vars(ScanStatistics().summary()).values()) == {0}
