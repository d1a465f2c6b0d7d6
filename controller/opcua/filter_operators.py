"""The operators of an event filter (Part 4, ContentFilter). None stands for NULL."""

import contextlib
import fnmatch
import functools
import operator
import re
from collections.abc import Callable
from datetime import datetime
from typing import Any, NamedTuple

from asyncua import ua

Op = ua.FilterOperator
_PATTERN_PART = re.compile(r"\\(.)|\[(\^?)((?:\\.|[^\]\\])+)\]|(.)", re.DOTALL)
_TRUTH = {"true": True, "1": True, "false": False, "0": False}


class FilterOp(NamedTuple):
    fewest: int
    most: int | None
    apply: Callable[..., Any]


def plain(variant: ua.Variant) -> Any:
    """A value in the form in which it is compared."""
    value = variant.Value
    if isinstance(value, ua.LocalizedText):
        return value.Text
    if isinstance(value, ua.QualifiedName):
        return value.Name
    return value.value if isinstance(value, ua.StatusCode) else value


def _kind(value: Any) -> type:
    if isinstance(value, int | float):
        return float
    return next((kind for kind in (ua.NodeId, datetime) if isinstance(value, kind)), type(value))


def _converted(text: str, other: Any) -> Any:
    """Text gives way to the other operand's type, where it can."""
    with contextlib.suppress(Exception):
        if isinstance(other, bool):
            return _TRUTH[text.lower()]
        if isinstance(other, int | float):
            return float(text)
        if isinstance(other, ua.NodeId):
            return ua.NodeId.from_string(text)
    return text


def _comparison(compare: Callable[[Any, Any], bool]) -> Callable[[Any, Any], bool | None]:
    def apply(left: Any, right: Any) -> bool | None:
        if left is None or right is None:
            return None
        if isinstance(left, str):
            left = _converted(left, right)
        elif isinstance(right, str):
            right = _converted(right, left)
        ordered = _kind(left) in (float, str, datetime)
        comparable = _kind(left) is _kind(right) and (ordered or compare is operator.eq)
        return comparable and compare(left, right)

    return apply


_equals, _at_least, _at_most = map(_comparison, (operator.eq, operator.ge, operator.le))


def truth(value: Any) -> bool | None:
    value = _converted(value, True) if isinstance(value, str) else value
    return value if isinstance(value, bool) else None


def _not(value: Any) -> bool | None:
    return None if truth(value) is None else not truth(value)


def _and(*values: Any) -> bool | None:
    truths = set(map(truth, values))
    return False if False in truths else None if None in truths else True


def _or(*values: Any) -> bool | None:
    return _not(_and(*map(_not, values)))


def _bitwise(combine: Callable[[int, int], int]) -> Callable[[Any, Any], int | None]:
    return lambda a, b: combine(a, b) if isinstance(a, int) and isinstance(b, int) else None


@functools.lru_cache(256)
def _like_pattern(pattern: str) -> re.Pattern[str]:
    """By way of a shell pattern, whose translation cannot backtrack without bound."""

    def shell_form(part: re.Match[str]) -> str:
        escaped, negated, members, letter = part.groups()
        if members:
            members = re.sub(r"\\(.)", r"\1", members)
            # There "]" is plain only in first place, and "!" only after it.
            members = "]" * ("]" in members) + members.replace("]", "")
            if members.startswith("!") and not negated:
                return f"[{members.lstrip('!')}!]" if members.strip("!") else "!"
            return f"[{'!' * bool(negated)}{members}]"
        if letter in ("%", "_"):
            return "*" if letter == "%" else "?"
        letter = escaped or letter
        return f"[{letter}]" if letter in "*?[" else letter

    return re.compile(fnmatch.translate(_PATTERN_PART.sub(shell_form, pattern)))


def _like(text: Any, pattern: Any) -> bool | None:
    if text is None or pattern is None:
        return None
    both_text = isinstance(text, str) and isinstance(pattern, str)
    return both_text and _like_pattern(pattern).match(text) is not None


# OfType is the filter's own. Cast, InView and RelatedTo are refused.
OPERATORS = {
    Op.Equals: FilterOp(2, 2, _equals),
    Op.IsNull: FilterOp(1, 1, lambda value: value is None),
    Op.GreaterThan: FilterOp(2, 2, _comparison(operator.gt)),
    Op.LessThan: FilterOp(2, 2, _comparison(operator.lt)),
    Op.GreaterThanOrEqual: FilterOp(2, 2, _at_least),
    Op.LessThanOrEqual: FilterOp(2, 2, _at_most),
    Op.Like: FilterOp(2, 2, _like),
    Op.Not: FilterOp(1, 1, _not),
    Op.Between: FilterOp(3, 3, lambda x, low, high: _and(_at_least(x, low), _at_most(x, high))),
    Op.InList: FilterOp(2, None, lambda x, *listed: _or(*(_equals(x, each) for each in listed))),
    Op.And: FilterOp(2, 2, _and),
    Op.Or: FilterOp(2, 2, _or),
    Op.BitwiseAnd: FilterOp(2, 2, _bitwise(operator.and_)),
    Op.BitwiseOr: FilterOp(2, 2, _bitwise(operator.or_)),
}
