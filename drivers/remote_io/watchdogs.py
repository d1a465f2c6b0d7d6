"""Each make's way to arm, watch and clear the watchdog that shuts the valves.

Sources: WAGO's 750-series coupler manuals, and trials on a real 750-352 in GitHub ela2342/heatctl.
Beckhoff's information system for the BX9000 and BC9000; BC9000, p. 70; BK7300, pp. 24 and 36.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from itertools import pairwise
from time import monotonic

from drivers.errors import FaultError, NoAnswerError, RefusedError
from drivers.maps import WatchdogMap, Write
from drivers.settings.io_block import IoSettings
from drivers.transport.modbus import DEVICE_FAILURE, Modbus

WriteOff = Callable[[], Awaitable[None]]

_LONGEST_WAIT_S = 5.0  # the longest `watchdog_s`
_TRIP_MARGIN_S = 0.3


class Watchdog:
    """As it stands, that of a block that has none."""

    def __init__(self, modbus: Modbus, time_s: float) -> None:
        self._modbus = modbus
        self._time_s = time_s

    async def start(self, write_off: WriteOff) -> None:
        """From any state, end with outputs off and the watchdog running.

        Old outputs may return when a trip is cleared, so `write_off` follows every clearing.
        """
        await write_off()

    async def feed(self) -> None:
        """Whatever it needs besides the write of the outputs."""

    async def is_running(self) -> bool:
        """False only if the block says so."""
        return True

    async def is_fed(self) -> bool:
        """Whether it runs on while we write nothing. False where the block cannot tell."""
        return False

    async def _outlasts(self, time_s: float) -> bool:
        await asyncio.sleep(time_s + _TRIP_MARGIN_S)
        return await self.is_running()

    async def explains(self, refusal: RefusedError) -> bool:
        """Whether a trip may be why the block refuses."""
        return False

    async def stop(self) -> None:
        """Called once the outputs read back off, so that the block is not left tripped."""

    async def _holds(self, address: int, value: int) -> bool:
        """A register that cannot be read back is taken on trust."""
        return await self._try_read(address) in (value, None)

    async def _try_read(self, address: int) -> int | None:
        with suppress(RefusedError):
            for _ in range(2):
                with suppress(NoAnswerError):
                    return await self._modbus.register(address)
        return None

    async def _try_write(self, address: int, value: int) -> bool:
        with suppress(RefusedError):
            for _ in range(2):
                with suppress(NoAnswerError):
                    await self._modbus.write_register(address, value)
                    return True
        return False


class WagoWatchdog(Watchdog):
    _TIME, _MASK, _TRIGGER, _STOP_IN_TWO = 0x1000, 0x1001, 0x1003, 0x1005
    _STATE, _STOP, _ANY_REQUEST_FEEDS = 0x1006, 0x1008, 0x100A
    _WRITES_ONLY = 0xC030  # functions 5, 6, 15 and 16
    _RUNNING, _TRIPPED = 1, 2

    async def start(self, write_off: WriteOff) -> None:
        # Clearing with the trigger keeps the watchdog running until the outputs are surely off.
        if await self._modbus.register(self._STATE) == self._TRIPPED:
            with suppress(RefusedError):
                await write_off()
            await self._trigger()
        with suppress(RefusedError):
            await write_off()
        await self.stop()  # time and mask are locked while it runs
        await write_off()
        tenths = round(self._time_s * 10)
        await self._try_write(self._ANY_REQUEST_FEEDS, 0)
        mode_holds = await self._holds(self._ANY_REQUEST_FEEDS, 0)
        await self._modbus.write_register(self._TIME, tenths)
        await self._modbus.write_register(self._MASK, self._WRITES_ONLY)
        if not await self.is_running():
            await self._trigger()  # older couplers start only now
        await write_off()
        if not await self.is_running():
            raise FaultError("will not start its watchdog; check that it is a 750-series coupler")
        if not mode_holds:
            raise FaultError("lets any request feed its watchdog; set its register 0x100a to 0")
        for address, value in ((self._TIME, tenths), (self._MASK, self._WRITES_ONLY)):
            if not await self._holds(address, value):
                raise FaultError(f"does not keep {value} in its watchdog register {address:#06x}")

    async def is_running(self) -> bool:
        return await self._modbus.register(self._STATE) == self._RUNNING

    async def is_fed(self) -> bool:
        if not await self.is_running():
            return False
        time_s = await self._modbus.register(self._TIME) / 10
        return time_s <= _LONGEST_WAIT_S and await self._outlasts(time_s)

    async def explains(self, refusal: RefusedError) -> bool:
        if refusal.code != DEVICE_FAILURE:
            return False
        return await self._modbus.register(self._STATE) == self._TRIPPED

    async def stop(self) -> None:
        if not await self._try_write(self._STOP, 0x55AA):
            await self._try_write(self._STOP_IN_TWO, 0xAAAA)
            await self._try_write(self._STOP_IN_TWO, 0x5555)

    async def _trigger(self) -> None:
        """Only a change of value counts, and the old one may be another process's."""
        old = await self._try_read(self._TRIGGER)
        for value in (1, 2) if old is None else (old % 0xFFFF + 1,):
            await self._try_write(self._TRIGGER, value)


class BeckhoffWatchdog(Watchdog):
    _TIME, _RESET, _READS_FEED = 0x1120, 0x1121, 0x1122
    _TIMER = 0x1020
    _LOOK_S, _STILL_LOOKS = 0.013, 4  # out of step with any round period of writing

    async def start(self, write_off: WriteOff) -> None:
        # The first write of an output starts it, and its time can be set only while it stands.
        await self._configure()
        await self._clear()
        await write_off()
        if not await self._is_configured():
            await self.stop()
            await write_off()
        if not await self._is_configured():
            old_s = await self._modbus.register(self._TIME) / 1000
            await asyncio.sleep(min(old_s, _LONGEST_WAIT_S) + 0.1)  # let it run out
            await self._configure()
            await self._clear()
            await self._configure()
            await write_off()
        if not await self._is_configured():
            raise FaultError("will not take its watchdog settings; switch it off and on again")

    async def is_fed(self) -> bool:
        time_s = min(await self._modbus.register(self._TIME) / 1000, _LONGEST_WAIT_S)
        if not await self._timer_is_put_back(time_s):
            return False
        if await self._holds(self._READS_FEED, 0):
            return True
        await asyncio.sleep(time_s + _TRIP_MARGIN_S)  # our own reads may have fed it
        return await self._timer_is_put_back(time_s)

    async def _timer_is_put_back(self, within_s: float) -> bool:
        """Left alone, the timer stands still or runs one way."""
        deadline_s, seen = monotonic() + within_s + _TRIP_MARGIN_S, []
        while monotonic() < deadline_s:
            seen.append(await self._modbus.register(self._TIMER))
            ways = {after > before for before, after in pairwise(seen) if after != before}
            if len(ways) == 2:
                return True
            if not ways and len(seen) >= self._STILL_LOOKS:
                break
            await asyncio.sleep(self._LOOK_S)
        return False

    async def explains(self, refusal: RefusedError) -> bool:
        return refusal.code == DEVICE_FAILURE

    async def stop(self) -> None:
        """The time outlasts a power cut, so it is put back; the next write starts it again."""
        await self._try_write(self._TIME, 0)
        await self._configure()

    async def _configure(self) -> None:
        await self._try_write(self._READS_FEED, 0)
        await self._try_write(self._TIME, round(self._time_s * 1000))

    async def _is_configured(self) -> bool:
        time_ms = await self._modbus.register(self._TIME)
        return time_ms == round(self._time_s * 1000) and await self._holds(self._READS_FEED, 0)

    async def _clear(self) -> None:
        await self._try_write(self._RESET, 0xBECF)
        await self._try_write(self._RESET, 0xAFFE)


class MappedWatchdog(Watchdog):
    def __init__(self, modbus: Modbus, time_s: float, where: WatchdogMap) -> None:
        super().__init__(modbus, time_s)
        self._map = where

    async def start(self, write_off: WriteOff) -> None:
        with suppress(RefusedError):
            await write_off()
        for write in self._map.clear:
            with suppress(RefusedError):  # some refuse when there is no trip to clear
                await self._write([write])
        await write_off()
        await self._write(self._map.arm or ())
        await write_off()
        await self.feed()
        if not await self.is_running():
            raise FaultError("does not show its watchdog running; check the `watchdog` table")

    async def feed(self) -> None:
        await self._write(self._map.feed)

    async def is_running(self) -> bool:
        state = self._map.state
        if state is None:
            return True
        if state.table == "coil" or state.table == "discrete":
            return (await self._modbus.bits(state.address, 1, state.table))[0] == state.running
        return await self._modbus.register(state.address, state.table) == state.running

    async def is_fed(self) -> bool:
        told = self._map.state is not None and await self.is_running()
        return told and await self._outlasts(self._time_s)

    async def explains(self, refusal: RefusedError) -> bool:
        return refusal.code == DEVICE_FAILURE

    async def _write(self, writes: Iterable[Write]) -> None:
        for write in writes:
            if write.table == "coil":
                await self._modbus.write_coil(write.address, bool(write.value))
            else:
                await self._modbus.write_register(write.address, write.value)


def watchdog_for(settings: IoSettings, modbus: Modbus) -> Watchdog:
    if settings.watchdog is not None:
        return MappedWatchdog(modbus, settings.watchdog_s, settings.watchdog)
    kind = {"wago-750": WagoWatchdog, "beckhoff-bk9000": BeckhoffWatchdog}.get(
        settings.driver, Watchdog
    )
    return kind(modbus, settings.watchdog_s)
