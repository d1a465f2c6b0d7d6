"""The values of the variables: they follow the scan, and turn Bad when it falls silent."""

import time
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from controller.config.site import Site
from controller.core.messages import Snapshot
from controller.core.states import RUNNING, State
from controller.opcua.declaration import (
    BOOLEAN,
    DOUBLE,
    SITE,
    STRING,
    WORD,
    QualifiedValue,
    Variable,
    node_id,
)
from controller.opcua.history import History
from controller.opcua.node_store import Store
from controller.opcua.nodes import (
    AS_TEXT,
    LINE_TAGS,
    LINE_VARIABLES,
    OPERATOR_HEARTBEAT,
    SITE_VARIABLES,
)
from controller.opcua.standard import Codes, data_value, status
from controller.opcua.wall_clock import wall_time
from controller.service.ipc import STALE_S, ScanStatus

# A file's name need not be valid Unicode, and one such string would spoil a whole message.
_PLAIN: dict[ua.VariantType, Any] = {
    ua.VariantType.Double: float,
    ua.VariantType.String: lambda text: text.encode(errors="replace").decode(),
}
_SILENT = QualifiedValue(None, Codes.BadNoCommunication)
_BLANK: dict[ua.VariantType, Any] = {BOOLEAN: False, DOUBLE: 0.0, STRING: "", WORD: 0}


class Values:
    def __init__(self, space: Store, site: Site, history: History) -> None:
        self._space = space
        self._site = site
        self._history = history
        owners = {SITE: SITE_VARIABLES, **dict.fromkeys(site.lines, LINE_VARIABLES)}
        self._declared = {
            owner: {variable.name: variable for variable in variables}
            for owner, variables in owners.items()
        }
        self._shown: dict[tuple[str, str], tuple[Any, int]] = {}
        self._phases: dict[str, tuple[State, bool]] = {}
        self._scanned_s: float | None = None

    def start(self) -> None:
        self.set(SITE, "Name", self._site.name)
        self.set(SITE, "Lines", list(self._site.lines))
        self.set(SITE, "Simulated", self._site.simulated)
        self.set(SITE, "RequireStage", self._site.require_stage)
        self.blank(SITE, OPERATOR_HEARTBEAT.name)
        for line in self._site.lines:
            self.set(line, "Valves", sorted(self._site.stand(line).valves))
            for tag in LINE_TAGS:
                self.blank(line, tag)

    @property
    def live(self) -> bool:
        return self._scanned_s is not None

    def overdue(self) -> bool:
        return self._scanned_s is not None and time.monotonic() - self._scanned_s > STALE_S

    def follow(self, news: ScanStatus) -> None:
        self._scanned_s = news.scanned_s
        for variable in _from_scan(SITE_VARIABLES):
            self._show(SITE, variable, _read(variable, news), news.scanned_s)
        for name, line in news.lines.items():
            snapshot = line.view.snapshot
            self._history.set_busy(name, self._is_busy(name, snapshot))
            for variable in _from_scan(LINE_VARIABLES):
                sample = _read(variable, line)
                if variable.name == "PressureKpaGauge" and not self._site.lines[name].io.pressure:
                    sample = QualifiedValue(None, Codes.BadNotConnected)
                self._show(name, variable, sample, snapshot.time_s)

    def _is_busy(self, line: str, snapshot: Snapshot) -> bool:
        """While anything moves, and once more as it comes to rest. A hold may last for days."""
        phase = (snapshot.state, snapshot.at_rest)
        changed, self._phases[line] = phase != self._phases.get(line), phase
        return changed or snapshot.state in RUNNING or snapshot.state is State.VENTING

    def go_silent(self) -> None:
        self._scanned_s = None
        for owner, variables in self._declared.items():
            for variable in _from_scan(variables.values()):
                self._show(owner, variable, _SILENT, time.monotonic())

    def get(self, owner: str, name: str) -> Any:
        return self._shown[owner, name][0]

    def set(self, owner: str, name: str, value: Any, moment: datetime | None = None) -> None:
        """Set a variable that does not come from the scan."""
        self._show(owner, self._declared[owner][name], _as_sample(value), time.monotonic(), moment)

    def blank(self, owner: str, tag: str) -> None:
        self.set(owner, tag, _BLANK[self._declared[owner][tag].type])

    def number_recipe(self, line: str) -> None:
        """The name is what counts, so its number follows when the folder changes."""
        name, names = self.get(line, "Recipe"), self.get(line, "Recipes")
        self.set(line, "RecipeNumber", names.index(name) + 1 if name in names else 0)

    def _show(
        self,
        owner: str,
        variable: Variable,
        sample: QualifiedValue,
        time_s: float,
        moment: datetime | None = None,
    ) -> None:
        if self._shown.get((owner, variable.name)) == sample[:2]:
            return
        self._shown[owner, variable.name] = sample[:2]
        quality = status(sample.status)
        variant = ua.Variant() if quality.is_bad() else _variant(variable, sample.value)
        moment = moment or wall_time(sample.time_s or time_s)
        value = data_value(variant, quality, moment, datetime.now(UTC))
        self._space.set(node_id(owner, variable.name), value)
        if variable.history:
            self._history.add(owner, variable.name, value)
        if variable.array:
            joined = sample._replace(value=", ".join(sample.value or ()))
            self.set(owner, variable.name + AS_TEXT, joined, moment)


def _from_scan(variables: Iterable[Variable]) -> Iterable[Variable]:
    return (variable for variable in variables if variable.read)


def _read(variable: Variable, source: object) -> QualifiedValue:
    return _as_sample(variable.read(source) if variable.read else None)


def _as_sample(value: Any) -> QualifiedValue:
    return value if isinstance(value, QualifiedValue) else QualifiedValue(value)


def _variant(variable: Variable, value: Any) -> ua.Variant:
    plain = _PLAIN.get(variable.type, lambda same: same)
    value = [plain(item) for item in value] if variable.array else plain(value)
    return ua.Variant(value, variable.type, is_array=variable.array)
