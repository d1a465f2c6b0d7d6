"""Why a line stands still. It is remembered after the alarms themselves have gone."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from controller.core.alarm_table import ALARMS, AlarmCode
from controller.core.line import LEFT_WEIGHED
from controller.core.messages import Alarm, AlarmState, Answer, Event, StateChanged
from controller.core.states import RUNNING, State, Verb
from controller.records.recorded_fill import Fill


@dataclass(frozen=True)
class Halt:
    user: str = ""  # who stopped it, if a person did
    alarms: tuple[tuple[AlarmCode, str], ...] = ()  # each with its detail, first out first
    planned_kg: float | None = None  # on board, if this is a hold that the recipe asks for

    def with_alarm(self, code: AlarmCode, detail: str) -> "Halt":
        tells = ALARMS[code].holds or (code is AlarmCode.RESTARTED and detail != LEFT_WEIGHED)
        if not tells or any(code is known for known, _ in self.alarms):
            return self
        return replace(self, alarms=(*self.alarms, (code, detail)))


def halt_of(fill: Fill) -> Halt:
    """Of a fill that an earlier process left unfinished."""
    halt = Halt()
    for code, detail in fill.alarms_since_last_run().items():
        if code in ALARMS:
            halt = halt.with_alarm(AlarmCode(code), detail)
    return halt


def after(halt: Halt, events: Iterable[Event]) -> Halt:
    """All that has stood in the way since the last Arm, Start or Resume."""
    stopper = ""
    for event in events:
        match event:
            case Answer(command, refusal=None) if command.verb in (Verb.HOLD, Verb.ABORT):
                stopper = command.user
            case Alarm(code, AlarmState.UNACKNOWLEDGED, detail):
                halt = halt.with_alarm(code, detail)
            case StateChanged(new=State.ARMED | State.PRESSURIZING):
                halt = Halt()
            case StateChanged(old, new) if stopper and (old in RUNNING or new is State.ABORTED):
                halt = replace(halt, user=stopper)
    return halt
