"""What the ledger puts on the record. Each document carries its format."""

import unicodedata
from datetime import datetime
from enum import StrEnum
from typing import Any, NamedTuple

from controller.errors import InputError
from controller.metrology.stored import Stored
from controller.records.recorded_fill import Fill
from controller.wording.phrase import Phrase, restored_phrase

_LONGEST_NAME = 60
LONGEST_REMARK = 500
_TEMPERATURES_C = (-100.0, 150.0)


def stage_key(name: str) -> str:
    """Case, spacing and the keyboard's width of letter must not make one stage into two."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return "".join("-" if unicodedata.category(c) == "Pd" else c for c in "".join(plain.split()))


def one_line(field: str, text: str, most: int = _LONGEST_NAME) -> str:
    text = " ".join(text.split())
    if len(text) > most or not text.isprintable():
        raise InputError(Phrase("label_invalid", field=field, most=most))
    return text


class LoadLabel(Stored):
    """What the crew says of a load. All of it may be left out."""

    stage: str = ""
    vehicle: str = ""
    lot: str = ""
    temperature_c: float | None = None
    remark: str = ""

    def summary(self) -> str:
        """All but the stage."""
        parts = [
            self.vehicle and f"vehicle {self.vehicle}",
            self.lot and f"lot {self.lot}",
            "" if self.temperature_c is None else f"{self.temperature_c:g} °C",
            self.remark,
        ]
        return "; ".join(filter(None, parts))


NO_LABEL = LoadLabel()


def load_label(
    stage: str = "",
    vehicle: str = "",
    lot: str = "",
    temperature_c: float | None = None,
    remark: str = "",
) -> LoadLabel:
    """From what a user typed. Raises InputError."""
    least, most = _TEMPERATURES_C
    if temperature_c is not None and not least <= temperature_c <= most:
        raise InputError(Phrase("temperature_invalid", least=least, most=most))
    return LoadLabel(
        stage=one_line("stage", stage),
        vehicle=one_line("vehicle", vehicle),
        lot=one_line("lot", lot),
        temperature_c=temperature_c,
        remark=one_line("remark", remark, LONGEST_REMARK),
    )


def typed_temperature_c(text: str) -> float | None:
    """None if it is left empty. Raises InputError."""
    plain = unicodedata.normalize("NFKC", text).replace("−", "-").replace(",", ".").strip()
    try:
        return float(plain.removesuffix("C").removesuffix("°")) if plain else None
    except ValueError:
        least, most = _TEMPERATURES_C
        raise InputError(Phrase("temperature_invalid", least=least, most=most)) from None


class Destination(StrEnum):
    """Where the liquid of a manual move went, or came back from."""

    STAGE = "stage"
    LINE = "line"
    SAMPLE = "sample"
    WASTE = "waste"


class MoveRequest(NamedTuple):
    """An engineer's wish to work the valves by hand. Its reason is the label's remark."""

    destination: Destination
    most_kg: float
    most_s: float


def destination_named(name: str) -> Destination:
    try:
        return Destination(name.strip().lower())
    except ValueError:
        raise InputError(Phrase("move_destination")) from None


class LoadIntent(Stored):
    """What an order is for. It is stored with the order, and so in its spare copy too."""

    label: LoadLabel = NO_LABEL
    key: str = ""  # of the stage
    target_kg: float  # of the whole load, as is the tolerance
    tolerance_kg: float
    before_kg: float = 0.0
    before_uncertainty_kg: float = 0.0
    rests_on: tuple[str, ...] = ()  # the postings that gave `before_kg`
    destination: Destination | None = None  # of a manual move
    prime_kg: float = 0.0  # what the empty delivery line holds; 0 if that is not known
    needs_approval: bool = False
    notices: tuple[dict[str, Any], ...] = ()

    @property
    def warnings(self) -> list[str]:
        return [restored_phrase(stored) for stored in self.notices]


def intent_of(fill: Fill) -> LoadIntent:
    """A fill that was recorded with none had no stage, and its recipe was the whole load."""
    if fill.intent:
        return LoadIntent.from_json(fill.intent)
    recipe = fill.order.recipe
    return LoadIntent(target_kg=recipe.target_kg, tolerance_kg=recipe.tolerance_kg)


class BookingKind(StrEnum):
    SAMPLE = "sample"
    SPILL = "spill"
    HOLD_UP = "hold_up"
    VENT_TRAP = "vent_trap"
    OFF_LOAD = "off_load"
    WEIGHING = "weighing"  # takes the place of all before it
    ADOPTION = "adoption"  # of a fill that named no stage
    WITHDRAWAL = "withdrawal"  # of a booking


TAKINGS = frozenset(BookingKind) - {
    BookingKind.WEIGHING,
    BookingKind.ADOPTION,
    BookingKind.WITHDRAWAL,
}


MASS_BOOKINGS = {
    kind.replace("_", "-"): kind for kind in BookingKind if kind in {*TAKINGS, BookingKind.WEIGHING}
}


def mass_booking_named(name: str) -> BookingKind:
    if kind := MASS_BOOKINGS.get(name.strip().lower().replace("_", "-")):
        return kind
    raise InputError(Phrase("booking_kind", kind=repr(name[:60]), kinds=", ".join(MASS_BOOKINGS)))


class Booking(Stored):
    id: str
    stage: str
    key: str
    line: str
    kind: BookingKind
    kg: float
    uncertainty_kg: float
    reason: str
    user: str
    entered: datetime
    subject: str = ""  # the fill that is adopted, or the booking that is withdrawn
