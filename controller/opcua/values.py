"""The values of the variables: they follow the scan, and turn Bad when it falls silent."""

import time
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace

from controller.config.site import Site
from controller.core.messages import Snapshot
from controller.core.states import RUNNING, State
from controller.opcua.history import History
from controller.opcua.nodes import LINE_VARIABLES, SITE, SITE_VARIABLES, Sample, Variable, node_id
from controller.opcua.standard import Attribute, Codes, data_value, status
from controller.opcua.wall_clock import wall_time
from controller.service.link import STALE_S, Status

# A file's name need not be valid Unicode, and one such string would spoil a whole message.
_PLAIN: dict[ua.VariantType, Any] = {
    ua.VariantType.Double: float,
    ua.VariantType.String: lambda text: text.encode(errors="replace").decode(),
}
_SILENT = Sample(None, Codes.BadNoCommunication)


class Values:
    def __init__(self, space: AddressSpace, site: Site, history: History) -> None:
        self._space = space
        self._site = site
        self._history = history
        self._declared = {SITE: SITE_VARIABLES, **dict.fromkeys(site.lines, LINE_VARIABLES)}
        self._shown: dict[tuple[str, str], tuple[Any, int]] = {}
        self._phases: dict[str, tuple[State, bool]] = {}
        self._scanned_s: float | None = None

    async def start(self) -> None:
        await self.go_silent()
        await self.set(SITE, "Name", self._site.name)
        await self.set(SITE, "Lines", list(self._site.lines))
        await self.set(SITE, "Simulated", self._site.simulated)
        for line in self._site.lines:
            await self.set(line, "Valves", sorted(self._site.stand(line).valves))
            for tag, blank in (("Recipe", ""), ("RequestedKg", 0.0), ("Command", "")):
                await self.set(line, tag, blank)

    @property
    def live(self) -> bool:
        return self._scanned_s is not None

    def overdue(self) -> bool:
        return self._scanned_s is not None and time.monotonic() - self._scanned_s > STALE_S

    async def follow(self, news: Status) -> None:
        self._scanned_s = news.scanned_s
        for variable in _from_scan(SITE_VARIABLES):
            await self._show(SITE, variable, _read(variable, news), news.scanned_s)
        for name, line in news.lines.items():
            snapshot = line.view.snapshot
            self._history.set_busy(name, self._is_busy(name, snapshot))
            for variable in _from_scan(LINE_VARIABLES):
                sample = _read(variable, line)
                if variable.name == "PressureKpaGauge" and not self._site.lines[name].io.pressure:
                    sample = Sample(None, Codes.BadNotConnected)
                await self._show(name, variable, sample, snapshot.time_s)

    def _is_busy(self, line: str, snapshot: Snapshot) -> bool:
        """While anything moves, and once more as it comes to rest. A hold may last for days."""
        phase = (snapshot.state, snapshot.at_rest)
        changed, self._phases[line] = phase != self._phases.get(line), phase
        return changed or snapshot.state in RUNNING or snapshot.state is State.VENTING

    async def go_silent(self) -> None:
        self._scanned_s = None
        for owner, variables in self._declared.items():
            for variable in _from_scan(variables):
                await self._show(owner, variable, _SILENT, time.monotonic())

    async def set(self, owner: str, name: str, value: Any) -> None:
        """Set a variable that does not come from the scan."""
        variable = next(each for each in self._declared[owner] if each.name == name)
        await self._show(owner, variable, _as_sample(value), time.monotonic())

    async def _show(self, owner: str, variable: Variable, sample: Sample, time_s: float) -> None:
        if self._shown.get((owner, variable.name)) == sample[:2]:
            return
        self._shown[owner, variable.name] = sample[:2]
        quality = status(sample.status)
        variant = ua.Variant() if quality.is_bad() else _variant(variable, sample.value)
        value = data_value(variant, quality, wall_time(sample.time_s or time_s), datetime.now(UTC))
        node = node_id(owner, variable.name)
        (await self._space.write_attribute_value(node, Attribute.Value, value)).check()
        if variable.history:
            self._history.add(owner, variable.name, value)


def _from_scan(variables: Iterable[Variable]) -> Iterable[Variable]:
    return (variable for variable in variables if variable.read)


def _read(variable: Variable, source: object) -> Sample:
    return _as_sample(variable.read(source) if variable.read else None)


def _as_sample(value: Any) -> Sample:
    return value if isinstance(value, Sample) else Sample(value)


def _variant(variable: Variable, value: Any) -> ua.Variant:
    plain = _PLAIN.get(variable.type, lambda same: same)
    value = [plain(item) for item in value] if variable.array else plain(value)
    return ua.Variant(value, variable.type, is_array=variable.array)
