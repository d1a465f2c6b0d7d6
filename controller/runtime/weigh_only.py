"""A weighing that writes to no device and no record, and so needs neither to be sound."""

import time

from controller.config.site import Site
from controller.core.line import Line
from controller.core.messages import Checkpoint, Snapshot
from controller.errors import InputError
from controller.records.scans import on_tick
from controller.runtime.clock import ticks
from controller.runtime.ownership import RivalCheck, claim_blocks
from controller.runtime.startup import make_instruments
from controller.runtime.supervisor import Supervisor
from controller.runtime.weighing_wait import last_weighing_s
from drivers.factory import DriverFactory

_SCAN_S = 0.05
_LEAST_S = 2.5  # the core has judged every device by then


async def weigh_only(
    site: Site, line: str, checkpoint: Checkpoint | None
) -> tuple[Snapshot, list[str]]:
    """The line as a controller that took it up would see it, and what was amiss."""
    amiss: list[str] = []
    supervisor = Supervisor(lambda _, text: amiss.append(text))
    lines, devices = make_instruments(site, [line], DriverFactory(), RivalCheck(amiss.append))
    stand = site.stand(line)
    instruments, core = lines[line], Line(stand, checkpoint)
    with claim_blocks({line: site.lines[line].io}):
        try:
            amiss += await instruments.connect()
            amiss += [device.fault for device in devices if device.fault]
            if any(device.fault and device.role == "scale" for device in devices):
                raise InputError(*amiss)
            for device in devices:
                device.fault = None  # so that it is only read, and never armed when it comes
            instruments.listen(supervisor)
            began_s = time.monotonic()
            async for tick in ticks(_SCAN_S):
                core.step(instruments.gather(on_tick(tick.time_s)))
                now, waited_s = core.snapshot(), tick.time_s - began_s
                if waited_s > (_LEAST_S if now.at_rest else last_weighing_s(stand, now.metered)):
                    break
        finally:
            await supervisor.close()
            await instruments.close()
    return now, amiss
