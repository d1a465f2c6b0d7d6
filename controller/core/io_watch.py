"""Interlocks on the I/O block: emergency stop, permissives, and valves against their commands."""

from controller.core.alarm_table import AlarmCode, Conditions
from controller.core.instruments import Instruments
from controller.core.settings import ESTOP_INPUT, LIQUID_VALVES, Stand, Valve

_READ_BACK_S = 0.7  # outlasts the I/O link's own time-out, which names the better cause
_TRANSMITTER_S = 0.5


class IoWatch:
    def __init__(self, stand: Stand) -> None:
        self._stand = stand
        self._switch_s = 1.5 * stand.valve_travel_s + 0.4
        self._switches = [
            (name, Valve(name.rpartition("_")[0]), name.endswith("_open"))
            for name in sorted(stand.limit_switches)
        ]
        self._demand: frozenset[Valve] = frozenset()
        self._wrong_since_s: dict[str, float] = {}

    def check(
        self, now_s: float, seen: Instruments, demand: frozenset[Valve], conditions: Conditions
    ) -> None:
        if seen.io_faulted:
            conditions[AlarmCode.IO_LINK_LOST] = "the block reports a fault or a tripped watchdog"
        if demand != self._demand:
            for valve in demand ^ self._demand:
                for name in (valve, f"{valve}_open", f"{valve}_shut"):
                    self._wrong_since_s.pop(name, None)
            self._demand = demand
        if not seen.io.good:
            self._wrong_since_s.clear()
            return
        if ESTOP_INPUT not in seen.inputs_on:
            conditions[AlarmCode.EMERGENCY_STOP] = f"input {ESTOP_INPUT} is off"
        if lost := self._stand.permissives - seen.inputs_on:
            conditions[AlarmCode.PERMISSIVE_LOST] = f"input {', '.join(sorted(lost))} is off"

        wrong = set(seen.outputs_on ^ demand)
        for name, valve, on_when_open in self._switches:
            if (name in seen.inputs_on) != ((valve in demand) == on_when_open):
                wrong.add(name)
        if self._stand.has_transmitter and seen.pressure_kpa is None:
            wrong.add("transmitter")
        if wrong or self._wrong_since_s:
            self._wrong_since_s = {n: self._wrong_since_s.get(n, now_s) for n in sorted(wrong)}
            for name, since_s in self._wrong_since_s.items():
                self._report(name, now_s - since_s, conditions)

    def _report(self, name: str, wrong_for_s: float, conditions: Conditions) -> None:
        if name == "transmitter":
            if wrong_for_s > _TRANSMITTER_S:
                conditions[AlarmCode.PRESSURE_FAULT] = "no valid pressure signal"
            return
        valve, _, switch = name.partition("_")
        if wrong_for_s <= (self._switch_s if switch else _READ_BACK_S):
            return
        told = "open" if valve in self._demand else "shut"
        witness = f"limit switch {name}" if switch else "its output's read-back"
        stuck = bool(switch) and told == "shut" and valve in LIQUID_VALVES
        code = AlarmCode.VALVE_STUCK_OPEN if stuck else AlarmCode.VALVE_MISMATCH
        conditions[code] = f"the {valve} valve was told to {told}, but {witness} disagrees"
