"""Alarm states after ISA-18.2, with first-out."""

from dataclasses import replace

from controller.core.alarm_table import ALARMS, AlarmCode, Clears, Conditions
from controller.core.messages import Alarm, AlarmState, Event


class AlarmBoard:
    def __init__(self, events: list[Event]) -> None:
        self._events = events
        self._conditions: Conditions = {}
        self.standing: dict[AlarmCode, Alarm] = {}
        self.holding: list[Alarm] = []  # the active ones that keep the valves shut

    def update(self, now_s: float, conditions: Conditions) -> list[AlarmCode]:
        """Take this scan's conditions, and return the alarms that they raised."""
        self._conditions = conditions
        for code, alarm in list(self.standing.items()):
            if alarm.active and code not in conditions:
                if alarm.state is AlarmState.ACKNOWLEDGED:
                    self._set(replace(alarm, state=AlarmState.NORMAL))
                elif ALARMS[code].clears is not Clears.ON_ACKNOWLEDGE:
                    self._set(replace(alarm, state=AlarmState.RETURNED))
        raised = [c for c in conditions if c not in self.standing or not self.standing[c].active]
        for code in raised:
            first_out = ALARMS[code].holds and not self.holding
            self.standing.pop(code, None)
            if first_out:
                for earlier in [alarm for alarm in self.standing.values() if alarm.first_out]:
                    self._set(replace(earlier, first_out=False))
            self._set(Alarm(code, AlarmState.UNACKNOWLEDGED, conditions[code], first_out, now_s))
        return raised

    def awaits_acknowledgement(self, code: AlarmCode | None) -> bool:
        return code in self.standing and self.standing[code].state is not AlarmState.ACKNOWLEDGED

    def acknowledge(self, only: AlarmCode | None) -> None:
        for code, alarm in list(self.standing.items()):
            if only in (None, code) and self.awaits_acknowledgement(code):
                stands = code in self._conditions
                state = AlarmState.ACKNOWLEDGED if stands else AlarmState.NORMAL
                self._set(replace(alarm, state=state))

    def _set(self, alarm: Alarm) -> None:
        if alarm.state is AlarmState.NORMAL:
            del self.standing[alarm.code]
        else:
            self.standing[alarm.code] = alarm
        self.holding = [a for a in self.standing.values() if a.active and ALARMS[a.code].holds]
        self._events.append(alarm)
