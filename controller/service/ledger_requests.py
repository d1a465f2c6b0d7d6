"""What a client's request says of a load or a booking, as the ledger takes it."""

from pathlib import Path

from controller.service.ipc import ADOPT, WITHDRAW, CommandRequest
from controller.stages import bookings
from controller.stages.accounts import Mass
from controller.stages.forms import (
    TAKINGS,
    LoadLabel,
    MoveRequest,
    destination_named,
    load_label,
    mass_booking_named,
    typed_temperature_c,
)


def label_of(request: CommandRequest) -> LoadLabel:
    temperature_c, remark = typed_temperature_c(request.temperature), request.remark
    return load_label(
        request.stage, request.vehicle, request.lot, temperature_c, remark or request.reason
    )


def move_of(request: CommandRequest) -> MoveRequest | None:
    if request.destination is None:
        return None
    return MoveRequest(destination_named(request.destination), request.most_kg, request.most_s)


def enter(request: CommandRequest, data_dir: Path) -> None:
    """It blocks on the disk, and raises InputError to refuse."""
    stage, line = request.stage, request.line
    by = bookings.Signature(request.user, request.role, request.reason)
    mass = Mass(request.kg, request.uncertainty_kg)
    if request.verb == ADOPT:
        bookings.adopt_fill(data_dir, stage, request.subject, by)
    elif request.verb == WITHDRAW:
        bookings.withdraw_booking(data_dir, stage, request.subject, by)
    elif (kind := mass_booking_named(request.booking)) in TAKINGS:
        bookings.book_taking(data_dir, stage, line, kind, mass, by)
    else:
        overrule = request.overrule
        bookings.book_weighing(
            data_dir, stage, line, mass, by, overrule=overrule, site_lines=[line]
        )
