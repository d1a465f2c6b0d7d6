"""The certificate as Chromium prints it."""

import shutil
import subprocess

import pytest

from controller.cli.report import report
from tests.controller.certificate.recorded import Recorded
from tests.system.browser import chromium, needs_chromium


@needs_chromium
@pytest.mark.skipif(
    not shutil.which("pdftotext"), reason="pdftotext (poppler-utils) is not on PATH"
)
def test_every_sheet_is_marked_and_the_first_is_the_one_to_sign(tmp_path):
    stand = Recorded(tmp_path, site={"name": "A stand with a long name, " * 3})
    stand.start()
    stand.run_out()
    stand.save()
    report(stand.fill_id, stand.data, tmp_path / "load.html")
    with chromium() as browser:
        page = browser.new_page()
        page.goto((tmp_path / "load.html").as_uri())
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True, True]
        printed = [page.pdf(format=paper) for paper in ("A4", "Letter")]
    for pdf in printed:
        text = subprocess.check_output(["pdftotext", "-", "-"], input=pdf).decode()
        sheets = text.split("\f")[:-1]
        assert len(sheets) > 1
        assert all("SIMULATED" in sheet and stand.fill_id in sheet for sheet in sheets)
        assert all(words in sheets[0] for words in ("In tolerance", "signature", "Record hash"))
