"""The manual: its links, its generated page, and the guide's commands."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import kaldi_robust
from tests.support import ROOT, read_sentence, shell, wav_bytes

PAGES = sorted(ROOT.glob("docs/**/*.md"))
FENCED = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
GUIDE = {
    page.name: blocks for page in PAGES if page.parent.name == "guide" and (blocks := FENCED.findall(page.read_text()))
}


@pytest.mark.parametrize("name", GUIDE)
def test_the_commands_of_the_guide_run(name):
    """Those in fences need only these recordings. Indented ones need a model or a corpus."""
    speech = np.pad(read_sentence(), 16000)
    noisy = speech[:, None] + np.random.default_rng(0).normal(0, 200, (len(speech), 3))
    Path("calls").mkdir()
    for path, samples in {"noisy.wav": noisy[:, 0], "array.wav": noisy, "calls/monday.wav": noisy[:, 1]}.items():
        Path(path).write_bytes(wav_bytes(samples))
    for language, code in GUIDE[name]:
        log = shell(f"set -e\n{code}" if language == "sh" else f"'{sys.executable}' -", input=code.encode()).log
        assert "WARNING" not in log and "Warning" not in log


def test_the_index_has_every_page():
    index = (ROOT / "README.md").read_text()
    assert [page for page in PAGES if f"({page.relative_to(ROOT)})" not in index] == []


def test_no_page_names_data_that_a_user_lacks():
    assert [page.name for page in [ROOT / "README.md", *PAGES] if "../shared" in page.read_text()] == ["development.md"]


def test_the_reference_page_is_current():
    page = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["page"]()
    assert (ROOT / "docs/reference/programs.md").read_text() == page, "run: python docs/make_reference.py"


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs/reference/python.md").read_text()
    assert [name for name in kaldi_robust.__all__ if f"`{name}" not in manual] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links_in_the_manual_lead_somewhere():
    pages = [ROOT / "README.md", ROOT / "CHANGELOG.md", *PAGES, ROOT / "egs/an4/RESULTS.md"]
    links = [
        (page.name, page.parent / (file or page.name), anchor)
        for page in pages
        for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text())
    ]
    assert len(links) > 50
    assert [link for link in links if not link[1].exists() or (link[2] and link[2] not in anchors(link[1]))] == []
