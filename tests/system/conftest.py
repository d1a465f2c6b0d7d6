"""How the system tests share the processor, and the order in which they begin."""

import contextlib
import os
from collections import Counter

import pytest

from tests.system import rig

_USUAL_S = 5


@pytest.fixture(autouse=True, scope="session")
def _ahead_of_other_work():
    """A test's thread shares the interpreter with its stand, which is silent while that waits."""
    rig.put_ahead(0)
    with contextlib.suppress(PermissionError):
        # A browser, or a command that moves no valve, starts as an ordinary process.
        os.sched_setscheduler(0, os.SCHED_OTHER | os.SCHED_RESET_ON_FORK, os.sched_param(0))


def pytest_collection_modifyitems(items):
    """The longest first, or one worker would go on for minutes after the others had ended."""
    lasts_s = Counter()
    for item in items:
        lasts_s[_group(item)] += _marked(item, "lasts_s", _USUAL_S)
    items.sort(key=lambda item: -lasts_s[_group(item)])


def _group(item):
    return _marked(item, "xdist_group", item)


def _marked(item, name, default):
    mark = item.get_closest_marker(name)
    return mark.args[0] if mark else default
