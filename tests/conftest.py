"""With FUELCTL_NO_SKIPS set, as in CI, a test that would be skipped fails."""

import gc
import os

import pytest


def pytest_collection_finish():
    """Or every full collection would walk all that the tests have imported."""
    gc.freeze()


def _fail_if_skipped(report):
    if report.skipped and os.environ.get("FUELCTL_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"nothing may be skipped here: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped((yield))
