"""Whether something else works an I/O block. Modbus TCP takes a second master without complaint."""

from drivers.errors import ReadingError
from drivers.factory import wire_to
from drivers.remote_io.image import ProcessImage
from drivers.remote_io.watchdogs import watchdog_for
from drivers.settings.io_block import IoSettings
from drivers.transport.answer_time import AnswerTime
from drivers.transport.bus import Bus
from drivers.transport.modbus import Modbus

_LEAST_TIMEOUT_S = 0.5


async def is_fed_by_another(settings: IoSettings, *, unless_open: bool = False) -> bool:
    """Only reads, on a link of its own. False where the block cannot tell.

    With `unless_open`, also False at once if an output is on: the caller means to shut it.
    """
    if settings.endpoint.kind != "tcp":
        return False
    wire = wire_to(settings.endpoint, settings.serial_format)
    modbus = Modbus(Bus(wire), settings.modbus_id, AnswerTime(_LEAST_TIMEOUT_S))
    image = ProcessImage(settings, modbus)
    image.add(settings)
    wire.attach(modbus)
    try:
        if unless_open and await image.outputs():
            return False
        return await watchdog_for(settings, modbus).is_fed()
    except ReadingError:  # as a tripped block refuses to be read
        return False
    finally:
        await wire.release(modbus)
