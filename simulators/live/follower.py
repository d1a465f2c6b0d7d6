"""Lets the plant follow the outputs of a real I/O block."""

import asyncio
from collections.abc import Mapping
from typing import Any

from controller.errors import InputError
from drivers.api import DeviceError
from drivers.readings import IoReading, Quality
from drivers.settings.io_block import IoSettings
from simulators.devices.realtime import RealTimePlant


async def follow(table: Mapping[str, Any], field: RealTimePlant) -> asyncio.Task[None]:
    """A second client of the block that only reads, and so does not feed its watchdog."""
    from drivers.factory import DriverFactory  # pymodbus is slow to load, and only this needs it

    settings = IoSettings.model_validate(table)
    if settings.endpoint.kind != "tcp":
        raise InputError(
            f"io: the plant cannot follow {settings.port}, because a serial line has one master; "
            "reach the block over tcp://"
        )
    block = DriverFactory().io(settings)
    try:
        await block.connect()
    except DeviceError as error:
        await block.close()
        raise InputError(f"io: {error}") from error

    def deliver(reading: IoReading) -> None:
        if reading.quality is Quality.GOOD:
            field.drive(reading.outputs_on)
        elif reading.quality is Quality.DEVICE_FAULT:  # a tripped watchdog
            field.drive(frozenset())

    async def run() -> None:
        try:
            await block.run(deliver)
        finally:
            await block.close()

    return asyncio.create_task(run())
