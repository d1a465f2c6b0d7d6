"""What is on board, as the sum of a stage's fills and bookings. Nothing here does I/O.

Uncertainties add in full: the fills share one scale, and a booking's is a bound.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from enum import StrEnum
from typing import Any, NamedTuple

from controller.core.states import State
from controller.records.entry import Kind
from controller.records.recorded_fill import Fill
from controller.stages.forms import (
    TAKINGS,
    Booking,
    BookingKind,
    Destination,
    LoadIntent,
    intent_of,
)


def decimal_places(uncertainty_kg: float) -> int:
    """Those that give the uncertainty two significant figures."""
    return min(max(1 - math.floor(math.log10(uncertainty_kg or 0.01)), 0), 6)


def side_of(line: str, liquid: str) -> str:
    """`oxidizer`, `fuel`, or nothing. The liquid is believed before the line's name."""
    if side := {"n2o4": "oxidizer", "udmh": "fuel"}.get(liquid.strip().casefold()):
        return side
    if line.startswith(("ox", "氧")):
        return "oxidizer"
    return "fuel" if line.startswith(("fuel", "燃")) else ""


class Mass(NamedTuple):
    kg: float = 0.0
    uncertainty_kg: float = 0.0

    def __str__(self) -> str:
        places = decimal_places(self.uncertainty_kg)
        return f"{self.kg:z.{places}f} ± {self.uncertainty_kg:.{places}f} kg"

    def plus(self, other: "Mass") -> "Mass":
        return Mass(self.kg + other.kg, self.uncertainty_kg + other.uncertainty_kg)

    def agrees_with(self, other: "Mass") -> bool:
        return abs(self.kg - other.kg) <= self.uncertainty_kg + other.uncertainty_kg


class LoadVerdict(StrEnum):
    IN_TOLERANCE = "in_tolerance"  # uncertainty included
    UNDER = "under"
    OVER = "over"
    IN_DOUBT = "in_doubt"  # the interval reaches across a limit
    UNFINISHED = "unfinished"
    NO_TARGET = "no_target"


@dataclass(frozen=True)
class Posting:
    id: str
    kind: str  # "fill", "manual", "carried", or a booking's
    at: datetime
    user: str
    mass: Mass  # as metered or booked
    on_board: Mass = field(default_factory=Mass)  # afterwards
    in_line_kg: float | None = None  # afterwards; infinite once full, None until it is touched
    added: Mass = field(default_factory=Mass)  # the part of a manual move that is on board
    fill: Fill | None = None
    intent: LoadIntent | None = None
    booking: Booking | None = None
    withdrawn: bool = False

    def to_json(self) -> dict[str, Any]:
        document: dict[str, Any] = {
            "id": self.id,
            "kind": self.kind,
            "at": self.at.isoformat(timespec="seconds"),
            "user": self.user,
            **self.mass._asdict(),
            "on_board_kg": self.on_board.kg,
            "withdrawn": self.withdrawn,
        }
        if self.fill and self.intent:
            document |= self.intent.label.model_dump(exclude={"stage"})
            document |= {"outcome": self.fill.outcome, "destination": self.intent.destination}
            document |= {"simulated": self.fill.simulated}
        if self.booking:
            document |= {"reason": self.booking.reason, "subject": self.booking.subject}
        return document


@dataclass(frozen=True)
class LineAccount:
    line: str
    postings: tuple[Posting, ...] = ()
    leaks_at: tuple[datetime, ...] = ()  # between fills, on a line with no isolation valve

    @property
    def may_hold_more(self) -> bool:
        """The feed valve may be what leaked, and the stage has not been weighed since."""
        weighings = [p for p in self.postings if p.kind == BookingKind.WEIGHING and not p.withdrawn]
        return any(all(each.at < at for each in weighings) for at in self.leaks_at)

    @property
    def on_board(self) -> Mass:
        return self.postings[-1].on_board if self.postings else Mass()

    @property
    def fills(self) -> list[Fill]:
        return [p.fill for p in self.postings if p.fill and not p.withdrawn]

    @property
    def unfinished(self) -> Fill | None:
        return next((fill for fill in self.fills if not fill.finished), None)

    @property
    def liquid(self) -> str | None:
        return self.fills[-1].order.recipe.liquid.name if self.fills else None

    @property
    def aim(self) -> LoadIntent | None:
        """That of its newest fill, which holds the whole target and tolerance."""
        intents = [p.intent for p in self.postings if p.intent and not p.withdrawn]
        return next((i for i in reversed(intents) if i.destination is None), None)

    @property
    def in_line_kg(self) -> float:
        """What the delivery line holds for this stage: infinite once it is full."""
        return (self.postings[-1].in_line_kg if self.postings else None) or 0.0

    @property
    def verdict(self) -> LoadVerdict:
        if self.unfinished:
            return LoadVerdict.UNFINISHED
        if (aim := self.aim) is None:
            return LoadVerdict.NO_TARGET
        kg, uncertainty_kg = self.on_board
        error_kg = kg - aim.target_kg
        if self.may_hold_more and error_kg - uncertainty_kg <= aim.tolerance_kg:
            return LoadVerdict.IN_DOUBT
        if abs(error_kg) + uncertainty_kg <= aim.tolerance_kg:
            return LoadVerdict.IN_TOLERANCE
        if abs(error_kg) - uncertainty_kg <= aim.tolerance_kg:
            return LoadVerdict.IN_DOUBT
        return LoadVerdict.OVER if error_kg > 0 else LoadVerdict.UNDER

    def to_json(self) -> dict[str, Any]:
        aim = self.aim
        return {
            "on_board_kg": self.on_board.kg,
            "uncertainty_kg": self.on_board.uncertainty_kg,
            "liquid": self.liquid,
            "target_kg": aim and aim.target_kg,
            "tolerance_kg": aim and aim.tolerance_kg,
            "verdict": self.verdict,
            "may_hold_more": self.may_hold_more,
            "postings": [posting.to_json() for posting in self.postings],
        }


class MixtureRatio(NamedTuple):
    """The mass on board from one line over that from the other; the oxidiser's is on top."""

    of_line: str
    to_line: str
    ratio: float
    uncertainty: float


@dataclass(frozen=True)
class StageAccount:
    stage: str  # as it was first written
    lines: dict[str, LineAccount]
    record_hash: str = ""  # of its newest entry, and so of the whole record up to there

    def line(self, name: str) -> LineAccount:
        return self.lines.get(name) or LineAccount(name)

    @property
    def postings(self) -> list[Posting]:
        return sorted((p for line in self.lines.values() for p in line.postings), key=_time)

    @property
    def simulated(self) -> bool:
        return any(fill.simulated for line in self.lines.values() for fill in line.fills)

    @property
    def vehicle(self) -> str:
        named = [p.intent.label.vehicle for p in self.postings if p.intent]
        return next(filter(None, reversed(named)), "")

    @property
    def mixture_ratio(self) -> MixtureRatio | None:
        loaded = [a for a in self.lines.values() if a.on_board.kg > a.on_board.uncertainty_kg]
        if len(loaded) != 2:
            return None
        top, bottom = sorted(loaded, key=_oxidiser_first)
        (top_kg, top_within_kg), (bottom_kg, bottom_within_kg) = top.on_board, bottom.on_board
        ratio, most = top_kg / bottom_kg, (top_kg + top_within_kg) / (bottom_kg - bottom_within_kg)
        return MixtureRatio(top.line, bottom.line, ratio, most - ratio)

    def to_json(self) -> dict[str, Any]:
        ratio = self.mixture_ratio
        return {
            "stage": self.stage,
            "vehicle": self.vehicle,
            "simulated": self.simulated,
            "lines": {name: line.to_json() for name, line in self.lines.items()},
            "mixture_ratio": ratio and ratio._asdict(),
        }


def line_account(
    line: str, events: Sequence[Fill | Booking], adopted: Iterable[Fill]
) -> LineAccount:
    """`events` are in the order of the record."""
    bookings = [event for event in events if isinstance(event, Booking)]
    withdrawn = {b.subject for b in bookings if b.kind is BookingKind.WITHDRAWAL}
    fills = {fill.id: fill for fill in adopted}
    postings: list[Posting] = []
    known: set[str] = set()
    for event in events:
        if isinstance(event, Booking):
            posting = _booked(event, fills.get(event.subject), event.id in withdrawn)
        else:
            intent = intent_of(event)
            posting = _filled(event, intent)
            # The record was put back or recovered, but the order knows what it was planned on.
            if not known.issuperset(intent.rests_on):
                known.update(intent.rests_on)
                before = Mass(intent.before_kg, intent.before_uncertainty_kg)
                carried = Posting(f"before {event.id}", "carried", event.armed_at, "", before)
                postings.append(_posted(postings, carried))
                known.add(carried.id)
        postings.append(_posted(postings, posting))
        known.add(posting.id)
    return LineAccount(line, tuple(postings))


def mass_of(fill: Fill) -> Mass:
    """What a fill has added to its stage."""
    metered, recipe = fill.metered, fill.order.recipe
    within_kg = fill.uncertainty_kg
    if within_kg is None:  # its budget failed
        within_kg = metered.doubt_kg + recipe.tolerance_kg
    if metered.delivered_kg <= 0 and _reached(fill, State.PRIMING):
        # The delivery line may be only part full, and the next fill makes up the rest.
        return Mass(-recipe.prime_kg / 2, within_kg + recipe.prime_kg / 2)
    return Mass(metered.delivered_kg, within_kg)


def _filled(fill: Fill, intent: LoadIntent) -> Posting:
    kind = "manual" if intent.destination else "fill"
    return Posting(fill.id, kind, fill.armed_at, fill.user, mass_of(fill), fill=fill, intent=intent)


def _booked(booking: Booking, fill: Fill | None, withdrawn: bool) -> Posting:
    return Posting(
        booking.id,
        booking.kind,
        booking.entered,
        booking.user,
        Mass(booking.kg, booking.uncertainty_kg),
        fill=fill,
        intent=intent_of(fill) if fill else None,
        booking=booking,
        withdrawn=withdrawn,
    )


def _posted(earlier: Sequence[Posting], posting: Posting) -> Posting:
    """With what is on board, and in the delivery line, after it."""
    on_board, mass = earlier[-1].on_board if earlier else Mass(), posting.mass
    in_line_kg, added = earlier[-1].in_line_kg if earlier else None, Mass()
    if posting.withdrawn or posting.kind == BookingKind.WITHDRAWAL:
        pass
    elif posting.kind in (BookingKind.WEIGHING, "carried"):
        on_board = mass
        if in_line_kg is None and mass.kg > mass.uncertainty_kg:
            in_line_kg = math.inf
    elif posting.kind in TAKINGS:
        on_board = on_board.plus(Mass(-mass.kg, mass.uncertainty_kg))
    elif posting.kind == "manual" and posting.intent:
        added, in_line_kg = _shared_out(mass, posting.intent, in_line_kg)
        on_board = on_board.plus(added)
    else:
        on_board = on_board.plus(mass)
        if posting.fill and _reached(posting.fill, State.PRIMING, State.BASELINE):
            in_line_kg = math.inf
    return replace(posting, on_board=on_board, in_line_kg=in_line_kg, added=added)


def _shared_out(
    mass: Mass, intent: LoadIntent, in_line_kg: float | None
) -> tuple[Mass, float | None]:
    """What a manual move adds to the stage, and leaves in the delivery line.

    Liquid reaches the stage only through a full line, and what the line cannot hold goes on.
    """
    to_line, holds_kg = intent.destination is Destination.LINE, intent.prime_kg
    if not to_line and intent.destination is not Destination.STAGE:
        return Mass(), in_line_kg
    if not holds_kg:  # so only the engineer's word tells the two apart
        if abs(mass.kg) > mass.uncertainty_kg and (to_line or mass.kg > 0):
            in_line_kg = math.inf if mass.kg > 0 else 0.0
        return Mass() if to_line else mass, in_line_kg
    before_kg = min(in_line_kg or 0.0, holds_kg)
    after_kg = min(max(before_kg + mass.kg, 0.0 if to_line else before_kg), holds_kg)
    return Mass(mass.kg - (after_kg - before_kg), mass.uncertainty_kg), after_kg


def _reached(fill: Fill, *states: State) -> bool:
    if fill.metered.delivered_kg > 0:  # so it has passed them, whatever entries were lost
        return True
    return any(entry.kind == Kind.STATE and entry.body["new"] in states for entry in fill.entries)


def _time(posting: Posting) -> datetime:
    return posting.at


def _oxidiser_first(account: LineAccount) -> tuple[bool, bool, float]:
    """Where no name tells, the larger load is taken for it."""
    side = side_of(account.line, account.liquid or "")
    return side != "oxidizer", side == "fuel", -account.on_board.kg
