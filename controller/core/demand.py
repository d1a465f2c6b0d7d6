"""What a procedure asks for. With the open segment, it is all that feeds back to the next scan."""

import math
from enum import Enum, auto
from typing import NamedTuple

from controller.core.settings import Stand, Valve
from controller.core.states import State

ALL_SHUT: frozenset[Valve] = frozenset()


class Purpose(Enum):
    """Why the tank is to be weighed."""

    SETTLE = auto()  # after a stop: book what went in
    SURVEY = auto()  # the leak check, which also measures the scale
    LOAD = auto()  # between feeds, with the segment left open
    PROOF = auto()  # the same, until no drift is left that matters over `window_s` of metering
    WATCH = auto()  # for a leak, while the tank is left alone


class Guess(NamedTuple):
    kg: float
    sd_kg: float


class Weigh(NamedTuple):
    purpose: Purpose
    window_s: float
    reckoned: Guess | None = None  # the load by dead reckoning, to resolve a coarse scale
    to_go_s: float = 0.0  # after a proof, for which a drift that it let pass would go on
    drifted_kg: float = 0.0  # the loss that earlier proofs let pass, at their best guess
    proved_s: float = 0.0  # the metering time that they covered


WATCHING = Weigh(Purpose.WATCH, 0.0)


class Act(Enum):
    """A step in the books or the estimate, taken once."""

    CLOSE = auto()  # end the segment on the best that is known
    OPEN = auto()  # start a segment from the last weighing
    CARRY_ON = auto()  # start a new course from the last weighing
    PROVING = auto()  # the isolation valve is about to open alone
    PROVED = auto()  # and nothing flowed
    SOUND = auto()  # all that has left so far is known to have gone as it should
    UNSHOWN = auto()  # the reading has not moved for the last of the load
    PAUSE = auto()  # the next planned hold has been reached


class Passed(NamedTuple):
    """What a weighing shows against what the feed should have passed, for monitors to judge."""

    missing_kg: float
    most_missing_kg: float
    surplus_kg: float
    most_surplus_kg: float
    unseen_kg: float = 0.0  # surely passed since the reading last changed
    first_pulse: bool = False  # of a feed that nothing is known of, so none of it can be missing


class Demand(NamedTuple):
    state: State
    valves: frozenset[Valve] = ALL_SHUT
    weigh: Weigh | None = None
    act: Act | None = None
    passed: Passed | None = None
    sounded_kg_per_s: tuple[float, float] | None = None  # a first pulse's bounds on the flow
    hidden_kg: float = 0.0  # what a scale that froze before this pulse could be hiding
    next_move_s: float = math.inf  # when a feed is due to shut
    no_room: bool = False  # a valve that stuck cannot safely be tried again


def can_flow(stand: Stand, demand: Demand) -> bool:
    """Nothing but the feed valves stands between the tank and the stage."""
    return Valve.ISOLATION in demand.valves or not stand.isolated
