"""The states of a line, and every transition between them."""

from enum import StrEnum


class State(StrEnum):
    IDLE = "idle"
    ARMED = "armed"
    PRESSURIZING = "pressurizing"
    LEAK_CHECK = "leak_check"
    PRIMING = "priming"
    BASELINE = "baseline"
    COARSE = "coarse"
    FINE = "fine"
    SETTLING = "settling"
    TOPPING_UP = "topping_up"
    COMPLETE = "complete"
    HELD = "held"
    ABORTED = "aborted"
    VENTING = "venting"


class Verb(StrEnum):
    """Commands, spelt as their OPC UA methods."""

    ARM = "Arm"
    START = "Start"
    HOLD = "Hold"
    RESUME = "Resume"
    ABORT = "Abort"
    VENT = "Vent"
    RESET = "Reset"
    ACKNOWLEDGE = "Acknowledge"
    ACKNOWLEDGE_ALL = "AcknowledgeAll"


# The states in which the sequence moves valves by itself, and so can be held.
RUNNING = frozenset(
    {
        State.PRESSURIZING,
        State.LEAK_CHECK,
        State.PRIMING,
        State.BASELINE,
        State.COARSE,
        State.FINE,
        State.SETTLING,
        State.TOPPING_UP,
    }
)
