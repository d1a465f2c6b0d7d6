import asyncio

import pytest

from drivers.remote_io import transmitter
from drivers.remote_io.transmitter import PressureInput
from drivers.settings.io_block import Transmitter


class Module:
    """A transmitter whose wire is cut during the requests with these numbers."""

    def __init__(self, cut, status_address=None):
        self._cut, self._status_address = cut, status_address
        self.requests = 0

    async def registers(self, start, count, _table):
        self.requests += 1
        whole = self.requests not in self._cut
        words = {20: 500 * whole, self._status_address: int(whole)}
        return [words.get(address, 0) for address in range(start, start + count)]


def pressures(module, count, **keys):
    settings = Transmitter(address=20, raw=[0, 1000], kpa_gauge=[0, 1000], **keys)
    channel, found = PressureInput(settings, module), []
    for _ in range(count):
        asyncio.run(channel.read())
        found.append(channel.newest.kpa_gauge)
    return found


@pytest.mark.parametrize("status_address", [0, 21, 60])
@pytest.mark.parametrize("first", [1, 2, 5, 6])
@pytest.mark.parametrize("last", [8, 9])
def test_a_value_is_not_vouched_for_by_the_status_of_another_moment(status_address, first, last):
    module = Module(range(first, last + 1), status_address)
    found = pressures(module, 12, status={"address": status_address, "valid": [0]})
    assert set(found) == {None, 500}
    assert found[-1] == 500


def test_a_sound_device_is_asked_nothing_twice():
    module = Module((), 60)
    pressures(module, 10, status={"address": 60, "valid": [0]})
    assert module.requests == 2 * 10 + 2


@pytest.mark.parametrize(("period_s", "kpa"), [(0.07, None), (0.9, None), (1.1, 0)])
def test_a_fall_to_zero_is_a_cut_wire_unless_there_was_time_to_vent(monkeypatch, period_s, kpa):
    module = Module({4})
    monkeypatch.setattr(transmitter, "monotonic", lambda: module.requests * period_s)
    assert pressures(module, 4) == [500, 500, 500, kpa]
