"""What each check found, as text, JSON and JUnit XML."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any
from xml.etree import ElementTree

from controller.config.text import printable


class Verdict(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    SKIPPED = "skipped"


class CheckFailedError(Exception):
    """The text says what was seen, and what to look at."""


class CannotCheckError(Exception):
    """The text says what this bench lacks."""


@dataclass(frozen=True)
class HilFinding:
    line: str
    check: str
    verdict: Verdict
    detail: str
    duration_s: float

    def __str__(self) -> str:
        mark = {Verdict.PASSED: "pass", Verdict.FAILED: "FAIL", Verdict.SKIPPED: "skip"}
        return f"  {mark[self.verdict]}  {self.check:<24} {printable(self.detail)}"


def tally(findings: Sequence[HilFinding]) -> dict[str, int]:
    counts = Counter(finding.verdict for finding in findings)
    return {verdict.value: counts[verdict] for verdict in Verdict}


def as_document(site: str, simulated: bool, findings: Sequence[HilFinding]) -> dict[str, Any]:
    checks = [asdict(finding) for finding in findings]
    return {"site": site, "simulated": simulated, **tally(findings), "checks": checks}


def as_junit(site: str, simulated: bool, findings: Sequence[HilFinding]) -> bytes:
    counts = tally(findings)
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root,
        "testsuite",
        name=printable(site),
        tests=str(len(findings)),
        failures=str(counts[Verdict.FAILED]),
        errors="0",
        skipped=str(counts[Verdict.SKIPPED]),
        time=f"{sum(finding.duration_s for finding in findings):.3f}",
    )
    properties = ElementTree.SubElement(suite, "properties")
    ElementTree.SubElement(properties, "property", name="simulated", value=str(simulated).lower())
    for finding in findings:
        names = {"classname": finding.line, "name": finding.check}
        case = ElementTree.SubElement(suite, "testcase", names, time=f"{finding.duration_s:.3f}")
        detail = printable(finding.detail)
        if finding.verdict is Verdict.PASSED:
            ElementTree.SubElement(case, "system-out").text = detail
        else:
            tag = "failure" if finding.verdict is Verdict.FAILED else "skipped"
            ElementTree.SubElement(case, tag, message=detail)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True))
