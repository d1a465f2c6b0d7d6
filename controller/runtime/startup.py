"""What is found out before the first scan."""

import asyncio
import time
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from controller.config.site import Site
from controller.errors import InputError
from controller.records.reader import Records
from controller.records.recorded_fill import Fill
from controller.records.recovery import trusted_unfinished
from controller.records.salvage import explained_damage
from controller.records.store import DamagedRecordError
from controller.runtime.clock import ticks
from controller.runtime.instruments import Instruments, fault_of
from controller.runtime.missing_devices import Awaited, AwaitedIo, AwaitedMeter
from controller.runtime.neighbour import Neighbour
from controller.runtime.ownership import RivalCheck
from controller.runtime.supervisor import Supervisor
from drivers.factory import DriverFactory

_FIRST_READINGS_S = 3.0


def unfinished_fills(site: Site, data_dir: Path, lines: Collection[str]) -> dict[str, Fill]:
    """By line. Raises InputError unless the record can be trusted to say how much has gone in."""
    try:
        fills = trusted_unfinished(data_dir)
    except DamagedRecordError as error:
        raise explained_damage(error) from None
    for fill in fills:
        about = f"{data_dir}: fill {fill.id} is unfinished"
        if fill.line not in site.lines:
            raise InputError(
                f"{about}, and the site file has no line {fill.line}. Finish or abort it with the"
                " site file that it was started with."
            )
        if fill.site_simulated != site.simulated:
            was, now = ("simulated", "real") if fill.site_simulated else ("real", "simulated")
            raise InputError(
                f"{about} on a {was} stand, and this site is {now}. Use another data folder."
            )
    return {fill.line: fill for fill in fills if fill.line in lines}


def liquid_totals_kg(data_dir: Path, unfinished: Mapping[str, Fill]) -> dict[str, float | None]:
    """By line, where each liquid meter's total had come to when its fill last ran."""
    with Records(data_dir) as records:
        return {
            line: records.last_witnessed_kg(fill.id)
            for line, fill in unfinished.items()
            if fill.stand.witness and fill.stand.witness.kind == "liquid_meter"
        }


def make_instruments(
    site: Site,
    lines: Sequence[str],
    factory: DriverFactory,
    rivals: RivalCheck,
    unfinished: Collection[str] = (),
    totals_kg: Mapping[str, float | None] | None = None,
) -> tuple[dict[str, Instruments], list[Awaited[Any]]]:
    """By line, and all their devices."""
    instruments: dict[str, Instruments] = {}
    devices: list[Awaited[Any]] = []
    for name in lines:
        line = site.lines[name]
        require_free = partial(rivals.require_free, name, line.io, left_running=name in unfinished)
        scale = Awaited(name, "scale", factory.scale(line.scale))
        meter = AwaitedMeter(name, factory.gas_meter(line.gas_meter))
        io = AwaitedIo(name, factory.io(line.io), require_free)
        witnesses = []
        if line.stage_scale:
            witnesses.append(Awaited(name, "stage_scale", factory.scale(line.stage_scale)))
        if line.liquid_meter:
            total = factory.liquid_meter(line.liquid_meter, (totals_kg or {}).get(name))
            witnesses.append(Awaited(name, "liquid_meter", total))
        by_role, loop = {each.role: each for each in witnesses}, site.stand(name).pressure_loop
        instruments[name] = Instruments(name, scale, meter, io, by_role, pressure_loop=loop)
        devices += [scale, meter, io, *witnesses]
    return instruments, devices


async def refuse_rivals(devices: Sequence[Awaited[Any]]) -> None:
    for device in devices:
        if isinstance(device, AwaitedIo) and not device.fault:
            await device.require_free()


async def connect(lines: Collection[Instruments]) -> list[str]:
    found = await asyncio.gather(*(line.connect() for line in lines))
    return [fault for faults in found for fault in faults]


async def watch(neighbours: Collection[Neighbour], supervisor: Supervisor) -> dict[str, str]:
    """Why, by line, a neighbour cannot be watched. One that is out of service stops no fill."""
    faults = await asyncio.gather(*(fault_of(n.name, "io", n.io.connect()) for n in neighbours))
    unwatched = {}
    for neighbour, fault in zip(neighbours, faults, strict=True):
        if fault:
            unwatched[neighbour.name] = fault
        else:
            supervisor.start("watch on another line", partial(neighbour.io.run, neighbour.take))
    return unwatched


async def arm(lines: Collection[Instruments]) -> list[str]:
    found = await asyncio.gather(*(line.arm() for line in lines))
    return [fault for faults in found for fault in faults]


async def go_live(lines: Collection[Instruments], supervisor: Supervisor) -> None:
    """Wait for readings, so that the first scan raises no needless alarm."""
    for line in lines:
        line.listen(supervisor)
    deadline_s = time.monotonic() + _FIRST_READINGS_S
    async for tick in ticks():
        for line in lines:
            line.shut()
        heard = [line.all_heard() for line in lines]
        if all(heard) or tick.time_s > deadline_s:
            return
