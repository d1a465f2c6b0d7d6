"""A fill's record as one self-contained HTML page."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

from controller.certificate.outline import Outline, outline_of
from controller.certificate.plots import last_seconds_svg, whole_fill_svg
from controller.certificate.templating import template
from controller.core.alarm_table import ALARMS, AlarmCode
from controller.core.line import LEFT_WEIGHED
from controller.core.messages import AlarmState, Outcome
from controller.errors import InputError
from controller.metrology.budget import Budget
from controller.metrology.clearance import Clearance
from controller.metrology.vent_check import VentCheck, VentFinding
from controller.records.detection_limits import (
    SeenLeak,
    leak_warnings,
    leaks_of,
    unseen_kg,
    unseen_rows,
    witnessed_to_the_end,
)
from controller.records.entry import Entry, Kind
from controller.records.margins import SHOWN, figures, near_stops
from controller.records.reader import Records
from controller.records.recorded_fill import Fill
from controller.records.verify import check_fill
from controller.stages.accounts import decimal_places
from controller.stages.forms import intent_of
from controller.wording.certificate_words import certificate_word
from controller.wording.phrase import Language

_HEADLINES = {
    Outcome.IN_TOLERANCE: "In tolerance",
    Outcome.UNDER: "SHORT: out of tolerance",
    Outcome.OVER: "OVERFILLED: out of tolerance",
    Outcome.HELD: "Unfinished",
    Outcome.ABORTED: "Aborted",
}
_SEEPED = "This is the load as last weighed. A leak followed, so the stage may hold more."
_MOST_REFUSALS = 20  # any client can make more of them than would fit on paper


class LogRow(NamedTuple):
    at: datetime
    who: str
    what: str


class AlarmRow(NamedTuple):
    at: datetime
    code: str
    first_out: bool
    priority: str
    cause: str
    detail: str


def certificate_html(data_dir: Path, fill_id: str) -> str:
    """Raises InputError if there is no such fill, or if its record does not verify."""
    with Records(data_dir) as records:
        fill = records.fill(fill_id)
        check_fill(records, fill_id)
        if fill.order.ramp_only:
            raise InputError(f"{fill_id} is a calibration ramp; see `fuelctl calibration list`")
        if fill.order.manual:
            raise InputError(
                f"{fill_id} is a manual move; see its stage's certificate, or `records show`"
            )
        if fill.checkpoint is None and fill.budget is None:
            raise InputError(f"{fill_id} was armed but never started: there is no load to certify")
        return render(fill, outline_of(records, fill), leaks_of(records, fill))


def render(fill: Fill, outline: Outline, leaks: Sequence[SeenLeak]) -> str:
    recipe = fill.order.recipe
    budget = Budget.from_json(fill.budget) if fill.budget else None
    standing = Clearance.from_json(fill.clearance).standing
    vent = next((VentCheck.from_json(e.body) for e in fill.entries if e.kind == "vent_check"), None)
    last_seconds = last_seconds_svg(outline, recipe, fill.metered.delivered_kg, fill.uncertainty_kg)
    places = decimal_places(fill.uncertainty_kg or fill.stand.division_kg)
    seeped = any(leak.may_be_on_board for leak in leaks)
    return template("certificate.html").render(
        intent=intent_of(fill),
        fill=fill,
        recipe=recipe,
        metered=fill.metered,
        line=fill.site["lines"][fill.line],
        headline=_headline(fill, budget),
        verdict=_SEEPED if seeped else _verdict(fill, budget),
        good=fill.outcome is Outcome.IN_TOLERANCE and not (seeped or (budget and budget.straddles)),
        cautions=[*leak_warnings(leaks), *_cautions(fill, vent, places)],
        leaks=leaks,
        unseen=list(unseen_rows(unseen_kg(fill))),
        heard=witnessed_to_the_end(fill),
        word=partial(certificate_word, Language.ENGLISH),
        budget=budget,
        standing=standing,
        vent=vent,
        ended_at=next((e.at for e in fill.entries if e.kind == Kind.RESULT), None),
        whole_fill=whole_fill_svg(outline, recipe) if outline.whole else None,
        last_seconds=last_seconds,
        margins=[(margin, figures(margin)) for margin in near_stops(fill.margins)[:SHOWN]],
        alarms=list(_alarms(fill.entries)),
        log=list(_log(fill.entries)),
        kg=lambda value, sign="": f"{value:{sign}z.{places}f}".replace("-", "−"),
        fine_kg=lambda value: f"{value:z.{places + 1}f}".replace("-", "−"),
    )


def _headline(fill: Fill, budget: Budget | None) -> str:
    if fill.outcome in (Outcome.UNDER, Outcome.OVER) and budget and budget.straddles:
        return "IN DOUBT: may be out of tolerance"
    return _HEADLINES[fill.outcome]


def _verdict(fill: Fill, budget: Budget | None) -> str:
    if fill.outcome is Outcome.HELD:
        return "The fill has no result yet. This is the last figure saved; more may have gone in."
    if fill.outcome is Outcome.ABORTED:
        return "The fill was aborted. This is what had gone in by then."
    return budget.verdict() if budget else ""


def _cautions(fill: Fill, vent: VentCheck | None, places: int) -> Iterator[str]:
    """What a signatory must not miss, besides the standing of the calibrations."""
    yield from intent_of(fill).warnings
    yield from fill.cautions()
    if fill.metered.estimated_gas_kg:
        yield (
            f"{fill.metered.estimated_gas_kg:.3g} kg of the gas term is estimated, "
            "because the meter missed it."
        )
    if fill.metered.doubt_kg:
        low, high = (f"{kg:z.{places}f}" for kg in fill.range_kg)
        yield f"A fault leaves the load between {low} and {high} kg, which U includes."
    if vent and vent.finding is VentFinding.DISAGREES:
        yield vent.text
    if any(entry.kind == Kind.GAP for entry in fill.entries):
        yield "Part of this fill's record could not be written."
    if fill.alarms:
        yield f"Alarms were raised: {', '.join(fill.alarms)}."


def _alarms(entries: Sequence[Entry]) -> Iterator[AlarmRow]:
    """A row each time an alarm is raised. Its other entries only change its state."""
    for entry in entries:
        body = entry.body
        raised = entry.kind == Kind.ALARM and body["state"] == AlarmState.UNACKNOWLEDGED
        if raised and body["detail"] != LEFT_WEIGHED:
            code, kind = body["code"], ALARMS[AlarmCode(body["code"])]
            yield AlarmRow(
                entry.at, code, body["first_out"], kind.priority, kind.cause, body["detail"]
            )


def _log(entries: Sequence[Entry]) -> Iterator[LogRow]:
    refusals = 0
    for entry in entries:
        body = entry.body
        if entry.kind == Kind.COMMAND:
            what = " ".join(str(body[key]) for key in ("verb", "recipe", "alarm") if key in body)
            if body["refusal"]:
                refusals += 1
                what += f" (refused: {body['refusal']})"
            if not body["refusal"] or refusals <= _MOST_REFUSALS:
                yield LogRow(entry.at, body["user"], what)
        elif entry.kind == Kind.NOTE:
            yield LogRow(entry.at, "", body["text"])
        elif entry.kind == Kind.RESTART:
            yield LogRow(entry.at, "", f"Restarted, fuelctl {body['software']}: {body['cause']}")
    if refusals > _MOST_REFUSALS:
        more = f"{refusals - _MOST_REFUSALS} more refused commands are on the record"
        yield LogRow(entries[-1].at, "", more)
