"""Which devices may stand on one port."""

from collections.abc import Iterable, Mapping
from itertools import combinations

from drivers.settings.io_block import IoSettings
from drivers.settings.link import LinkSettings

_SAME_FOR_ONE_BLOCK = ("driver", "watchdog_s", "map", "watchdog", "no_watchdog")


def conflicts(devices: Mapping[str, LinkSettings]) -> list[str]:
    """Problems between the devices of a site, each given under its key in the site file."""
    links = dict(devices)
    for name, device in devices.items():
        if isinstance(device, IoSettings) and (module := device.transmitter_link):
            links[f"{name}.pressure"] = module
    return [
        f"{first} and {second} share {one.port}, {problem}"
        for (first, one), (second, other) in combinations(links.items(), 2)
        if one.port == other.port
        for problem in _on_one_port(one, other)
    ]


def _on_one_port(one: LinkSettings, other: LinkSettings) -> Iterable[str]:
    if one.address is None or type(one.address) is not type(other.address):
        yield "which only Modbus devices, or only Alicats, can do; give each its own port"
        return
    if one.endpoint.kind == "serial" and one.serial_format != other.serial_format:
        yield (
            f"one at {one.serial_format} and one at {other.serial_format}; "
            "give both the same baudrate, parity and stopbits"
        )
    if one.address != other.address:
        return
    if isinstance(one, IoSettings) and isinstance(other, IoSettings):
        yield from _on_one_block(one, other)
    elif not _told_apart_by_map(one, other):
        yield "and the same unit_id; give each its own"


def _told_apart_by_map(one: LinkSettings, other: LinkSettings) -> bool:
    """One PLC may hold the values of several devices."""
    if type(one) is type(other) and type(one) is not LinkSettings:  # a bare link is a transmitter's
        return getattr(one, "map", None) != getattr(other, "map", None)
    return "modbus" in (one.driver, other.driver)


def _on_one_block(one: IoSettings, other: IoSettings) -> Iterable[str]:
    for key in _SAME_FOR_ONE_BLOCK:
        if getattr(one, key) != getattr(other, key):
            yield f"one I/O block, so their {key} must be the same"
    for bit in sorted(set(one.output_bits.values()) & set(other.output_bits.values())):
        yield f"and both drive output {bit}; give each valve its own"
