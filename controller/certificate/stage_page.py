"""A stage's ledger as one self-contained HTML page, in English or Chinese."""

import re
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta, timezone, tzinfo
from functools import partial
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from controller import __version__
from controller.certificate.templating import template
from controller.errors import InputError
from controller.metrology.clearance import Clearance
from controller.metrology.vent_check import VentCheck, VentFinding
from controller.records.detection_limits import (
    NOTHING_KNOWN,
    SeenLeak,
    Unseen,
    leak_warnings,
    leaks_of,
    summed,
    unseen_kg,
    unseen_rows,
    witnessed_to_the_end,
)
from controller.records.entry import Kind
from controller.records.reader import Records
from controller.records.recorded_fill import Fill
from controller.records.verify import check_fill
from controller.stages.accounts import (
    LineAccount,
    LoadVerdict,
    Mass,
    Posting,
    StageAccount,
    decimal_places,
)
from controller.stages.bookings import disagreement
from controller.stages.forms import TAKINGS, BookingKind
from controller.stages.lookup import known_stage
from controller.wording.certificate_words import CERTIFICATE_WORDS, certificate_word
from controller.wording.phrase import Language, said_in

_CREW_VERBS = ("Approve", "Start", "Resume", "Abort", "HandOver", "TakeOver")


class CrewAct(NamedTuple):
    at: datetime
    verb: str
    user: str
    successor: str


def time_zone(name: str) -> tzinfo:
    if found := re.fullmatch(r"(?:UTC)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name.strip(), re.I):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(-offset if found[1] == "-" else offset)
    try:
        return ZoneInfo(name.strip())
    except (LookupError, ValueError, OSError):
        raise InputError(
            f"{name[:60]!r} is no time zone known here; write it as Asia/Shanghai or +08:00"
        ) from None


def stage_certificate_html(
    data_dir: Path, stage: str, language: Language = Language.ENGLISH, zone: tzinfo | None = None
) -> str:
    """In this PC's time zone unless given one. Raises InputError if the record does not verify."""
    account = known_stage(data_dir, stage)
    fills = [fill for line in account.lines.values() for fill in line.fills]
    with Records(data_dir) as records:
        for fill in fills:
            if records.has_fill(fill.id):
                check_fill(records, fill.id)
        leaks = {fill.id: leaks_of(records, fill) for fill in fills}
    unseen = {name: _unseen_kg(line) for name, line in account.lines.items()}
    word = partial(certificate_word, language)
    return template("stage.html").render(
        stage=account,
        language=language,
        word=word,
        name_of=lambda kind, name: word(f"{kind}.{name}") if _has(kind, name) else name,
        local=lambda at: _local(at, zone),
        kg=_figure,
        takings=TAKINGS,
        in_tolerance=LoadVerdict.IN_TOLERANCE,
        unfinished=any(line.unfinished for line in account.lines.values()),
        stands=list(dict.fromkeys(fill.site["name"] for fill in fills)),
        cautions=list(dict.fromkeys(_cautions(account, leaks, language))),
        unseen={name: dict(unseen_rows(kg, language)) for name, kg in unseen.items() if kg},
        heard=witnessed_to_the_end,
        crew=_crew,
        standing=lambda fill: Clearance.from_json(fill.clearance).standing,
        software=__version__,
    )


def _has(kind: str, name: str) -> bool:
    return f"{kind}.{name}" in CERTIFICATE_WORDS


def _local(at: datetime, zone: tzinfo | None) -> str:
    text = at.astimezone(zone).isoformat(" ", "seconds")
    return f"{text[:19]} {text[19:].replace('-', '−')}"


def _figure(account: LineAccount, kg: float, sign: str = "") -> str:
    """All of a line's figures to one number of places, so that its column adds up."""
    places = decimal_places(account.on_board.uncertainty_kg)
    return f"{kg:{sign}z.{places}f}".replace("-", "−")


def _crew(fill: Fill) -> Iterator[CrewAct]:
    yield CrewAct(fill.armed_at, "Arm", fill.user, "")
    for entry in fill.entries:
        body = entry.body
        if entry.kind == Kind.COMMAND and not body["refusal"] and body["verb"] in _CREW_VERBS:
            successor = body.get("holder", "") if body["verb"] == "HandOver" else ""
            yield CrewAct(entry.at, body["verb"], body["user"], successor)


def _unseen_kg(account: LineAccount) -> Unseen:
    """Of all that has gone in since the stage was last weighed."""
    parts: list[Unseen] = []
    for posting in (each for each in account.postings if not each.withdrawn):
        if posting.kind == BookingKind.WEIGHING:
            parts.clear()
        elif posting.kind == "carried":
            parts = [NOTHING_KNOWN]
        elif posting.fill and (posting.added if posting.kind == "manual" else posting.mass).kg > 0:
            parts.append(unseen_kg(posting.fill))
    return summed(parts)


def _cautions(
    stage: StageAccount, leaks: Mapping[str, list[SeenLeak]], language: Language
) -> Iterator[str]:
    """What a signatory must not miss."""
    word = partial(certificate_word, language)
    for name, account in stage.lines.items():
        before = None
        for posting in account.postings:
            texts = list(_of_posting(posting, before, language))
            if (fill := posting.fill) and not posting.withdrawn:
                seen = leak_warnings(leaks[fill.id], language)
                texts += [word("caution.of_fill", fill=fill.id, text=text) for text in seen]
            yield from (word("caution", line=name, text=text) for text in texts)
            before = posting.on_board


def _of_posting(posting: Posting, before: Mass | None, language: Language) -> Iterator[str]:
    word, fill = partial(certificate_word, language), posting.fill
    if posting.withdrawn:
        return
    if posting.kind == "carried":
        yield word("caution.carried")
    if posting.kind == BookingKind.WEIGHING and before and not posting.mass.agrees_with(before):
        yield word("caution.overruled", text=said_in(language, disagreement(posting.mass, before)))
    if fill is None:
        return
    standing = Clearance.from_json(fill.clearance).standing
    if standing.why_not_traceable():
        yield word("caution.overdue" if standing.findings else "caution.untraceable")
    if override := standing.override:
        yield word("caution.override", user=override.user, reason=override.reason)
    if posting.intent and posting.booking is None:
        # Each was true when its own fill was planned.
        planned = (said_in(language, text) for text in posting.intent.warnings)
        yield from (word("caution.of_fill", fill=fill.id, text=text) for text in planned)
    if fill.metered.doubt_kg:
        places = decimal_places(fill.metered.doubt_kg)
        low, high = (f"{kg:z.{places}f}" for kg in fill.range_kg)
        yield word("caution.doubt", fill=fill.id, low=low, high=high)
    for entry in fill.entries:
        if entry.kind == Kind.GAP:
            yield word("caution.gap", fill=fill.id)
        elif entry.kind == Kind.VENT_CHECK:
            check = VentCheck.from_json(entry.body)
            if check.finding is VentFinding.DISAGREES:
                yield word("caution.vent_check", fill=fill.id, kg=check.difference_kg)
    yield from (word("caution.recorded", fill=fill.id, text=text) for text in fill.cautions())
