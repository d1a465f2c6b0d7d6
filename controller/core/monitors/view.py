"""What a monitor may read, and what it gives back."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from controller.core.demand import Demand, can_flow
from controller.core.estimate.tank import Tank
from controller.core.sensing.senses import Senses
from controller.core.settings import Order


class Check(NamedTuple):
    """A monitor trips when its value passes its limit. One that is not armed gives None."""

    value: float
    limit: float
    cause: str = ""  # where the same trip can mean several things
    about: str = ""  # for the operator, in place of the table's words


class Position(Protocol):
    """The books as the last scan left them."""

    @property
    def upset(self) -> bool: ...
    @property
    def trusts_gas(self) -> bool: ...
    @property
    def dispute(self) -> tuple[float, float] | None: ...
    @property
    def unsaved_s(self) -> float: ...
    def supply_kg(self) -> tuple[float, float]: ...


@dataclass
class View:
    senses: Senses
    order: Order
    tank: Tank
    books: Position
    demand: Demand  # the last
    running_s: float = 0.0  # since Start or Resume
    stalled: bool = False  # this scan came late
    overran_s: float = -math.inf  # when one last did
    supply_low: bool = False  # that alarm stands

    @property
    def can_flow(self) -> bool:
        return can_flow(self.senses.stand, self.demand)
