"""For driver tests: real drivers on real links, with a stand-in for the scan's timing."""

import asyncio
import contextlib
import functools
import time

from drivers.factory import DriverFactory
from drivers.readings import Quality
from drivers.settings.gas_meter import GasMeterSettings
from drivers.settings.io_block import IoSettings
from drivers.settings.scale import ScaleSettings

_SETTINGS = {"scale": ScaleSettings, "gas_meter": GasMeterSettings, "io": IoSettings}


def in_a_loop(test):
    @functools.wraps(test)
    def run(*args, **keywords):
        asyncio.run(test(*args, **keywords))

    return run


async def until(condition, what, timeout_s=15.0):
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"waited {timeout_s:g} s for {what}"
        await asyncio.sleep(0.01)
    return value


def settings_of(line, role, **keys):
    """Those of one device of a live line; `keys` go over its site table."""
    return _SETTINGS[role](**line.site_table[role] | keys)


def driver(line, role, factory=None, **keys):
    return (factory or DriverFactory()).device(settings_of(line, role, **keys))


class Watched:
    """A running driver. Once `wanted` is set, it is demanded every scan."""

    def __init__(self, device):
        self.device = device
        self.readings = []
        self.wanted = None

    async def __aenter__(self):
        try:
            self.info = await self.device.connect()
        except BaseException:
            await self.device.close()
            raise
        self._tasks = [
            asyncio.create_task(self.device.run(self.readings.append)),
            asyncio.create_task(self._scan()),
        ]
        return self

    async def __aexit__(self, *_):
        await self.die()
        await self.device.close()

    async def die(self):
        for task in self._tasks:
            task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await task

    async def _scan(self):
        while True:
            if self.wanted is not None:
                self.device.demand(self.wanted)
            await asyncio.sleep(0.01)

    @property
    def good(self):
        return [reading for reading in self.readings if reading.quality is Quality.GOOD]

    async def next(self, quality=Quality.GOOD, count=1):
        """The last of the next `count` readings of that quality."""
        seen = len(self.readings)

        def enough():
            return [each for each in self.readings[seen:] if each.quality is quality][count - 1 :]

        try:
            return (await until(enough, f"{count} {quality} readings"))[0]
        except AssertionError as error:
            raise AssertionError(f"{error}; the last were {self.readings[-3:]}") from None


async def refusal(device):
    """The text with which a device is refused at start-up."""
    try:
        outcome = (await asyncio.gather(device.connect(), return_exceptions=True))[0]
    finally:
        await device.close()
    assert type(outcome).__name__ == "DeviceError", outcome
    return str(outcome)
