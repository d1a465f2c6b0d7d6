"""Looks for the link settings under which a silent or garbled device answers.

It stays on the device's own port, and asks nothing but the driver's usual poll.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from time import monotonic
from typing import NamedTuple

from drivers.errors import PortError
from drivers.factory import DriverFactory, wire_to
from drivers.ports import SerialFormat
from drivers.scales.parsers import SiteKeys, recognise
from drivers.settings.any_device import DeviceSettings
from drivers.settings.scale import ScaleSettings
from drivers.silence import SLOWEST_PERIOD_S

Change = Mapping[str, int | str]

_BAUDRATES = (9600, 19200, 38400, 115200, 57600, 4800, 2400, 1200)
_MODBUS_IDS = (1, 2, 3, 4, 5, 247)
_LISTEN_S = 1.2 * SLOWEST_PERIOD_S
_TELLING_BYTES = 96
_STREAM_BYTES = 8


class Found(NamedTuple):
    text: str = ""
    keys: SiteKeys | None = None


async def find_settings(
    settings: DeviceSettings, taken_ids: Collection[int | str], trying: Callable[[str], None]
) -> Found:
    """`taken_ids` are those of the other devices on its port."""
    try:
        # A scale that sends unasked may take stray letters as tare or zero, so it is only heard.
        heard = await _listen(settings, settings.serial_format)
        talks = len(heard) >= _STREAM_BYTES
        if isinstance(settings, ScaleSettings) and (talks or settings.only_listens):
            if keys := recognise(heard):
                return Found(f"Its weights can be read with {keys}.", keys)
            return await _by_listening(settings, trying)
    except PortError:
        return Found()
    return Found() if talks else await _by_asking(settings, taken_ids, trying)


async def _by_listening(settings: ScaleSettings, trying: Callable[[str], None]) -> Found:
    """At 8N1, since the parsers take a parity bit as it comes."""
    for baudrate in _other_baudrates(settings):
        trying(f"baudrate = {baudrate}")
        if keys := recognise(await _listen(settings, SerialFormat(baudrate, 8, "N", 1))):
            keys = keys._replace(keys={"baudrate": baudrate, **keys.keys})
            return Found(f"Its weights can be read with {keys}.", keys)
    return Found()


async def _by_asking(
    settings: DeviceSettings, taken_ids: Collection[int | str], trying: Callable[[str], None]
) -> Found:
    changes = [*_framings(settings), *_other_addresses(settings, taken_ids)]
    for keys in map(SiteKeys, changes):
        trying(str(keys))
        device = DriverFactory().device(settings.model_copy(update=keys.keys))
        try:
            if await device.answers():
                return Found(f"It answers with {keys}.", keys)
        finally:
            await device.close()
    names = dict.fromkeys(key for change in changes for key in change)
    return Found(f"No other usual {' or '.join(names)} helped." if names else "")


def _framings(settings: DeviceSettings) -> Iterator[Change]:
    """One setting wrong is likelier than two, and comes first."""
    endpoint, stated = settings.endpoint, settings.serial_format
    if endpoint.kind != "serial":
        if settings.is_modbus:
            scheme = "socket" if endpoint.kind == "tcp" else "tcp"
            yield {"port": scheme + endpoint.name.removeprefix(endpoint.kind)}
        return
    parities: list[Change] = []
    for parity in "NEO".replace(stated.parity, ""):
        bytesize = 8 if settings.is_modbus or parity == "N" else 7
        parities.append(
            {"parity": parity} | ({"bytesize": bytesize} if bytesize != stated.bytesize else {})
        )
    yield from ({"baudrate": baudrate} for baudrate in _other_baudrates(settings))
    yield from parities
    for baudrate in _other_baudrates(settings)[:3]:
        yield {"baudrate": baudrate, **parities[0]}


def _other_baudrates(settings: DeviceSettings) -> list[int]:
    if settings.endpoint.kind != "serial":
        return []
    return [baudrate for baudrate in _BAUDRATES if baudrate != settings.serial_format.baudrate]


def _other_addresses(settings: DeviceSettings, taken: Collection[int | str]) -> list[Change]:
    if settings.address is None:
        return []
    usual: Collection[int | str] = _MODBUS_IDS if settings.is_modbus else list("ABCDEF")
    return [{"unit_id": each} for each in usual if each != settings.address and each not in taken]


async def _listen(settings: DeviceSettings, form: SerialFormat) -> bytes:
    wire, heard = wire_to(settings.endpoint, form), b""
    try:
        await wire.open()
        began_s = monotonic()
        while len(heard) < _TELLING_BYTES:
            # Time for one frame to show that it sends at all, and then for two whole ones.
            deadline_s = began_s + _LISTEN_S * (3 if heard else 1)
            if monotonic() >= deadline_s:
                break
            heard += await wire.receive(deadline_s)
    finally:
        await wire.release(wire)
    return heard
