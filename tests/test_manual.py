"""The manual: its links, its generated page, and the guide's commands."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import kaldi_robust
from egs.kaldi import kaldi_folders
from kaldi_robust.programs import KALDI_NAMES
from tests.support import ROOT, needs_kaldi, read_sentence, read_table, shell, wav_bytes
from tests.toy_recipe import write_recipe

PAGES = sorted(ROOT.glob("docs/**/*.md"))
FENCED = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
GUIDE = {
    page.name: blocks for page in PAGES if page.parent.name == "guide" and (blocks := FENCED.findall(page.read_text()))
}


FIVE_METHODS = [code for _, code in GUIDE.pop("five-methods.md")]
NEEDS_KALDI = re.compile(r"gmm-latgen-faster|kaldi-robust compare")


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """The environment of a user who ran pip install. The checkout's bin/ is not on PATH, and Kaldi's programs are."""
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("installed")
    shutil.copytree(ROOT / "kaldi_robust", source / "kaldi_robust", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    options = "--quiet", "--no-deps", "--no-index", "--no-build-isolation", f"--target={target}"
    subprocess.run([sys.executable, "-m", "pip", "install", *options, source], check=True)
    others = [folder for folder in os.get_exec_path() if not Path(folder, "kaldi-robust").exists()]
    path = os.pathsep.join(map(str, [target / "bin", *kaldi_folders(), *others]))
    return {**os.environ, "PATH": path, "PYTHONPATH": str(target)}


def follow(code, environment, language="sh"):
    """Run a block of the manual, which must not even warn."""
    script = f"set -e\n{code}" if language == "sh" else f"'{sys.executable}' -"
    log = shell(script, input=code.encode(), env=environment).log
    assert "WARNING" not in log and "Warning" not in log


@pytest.mark.parametrize("name", GUIDE)
def test_the_commands_of_the_guide_run(name, installed):
    """Those in fences need only these recordings. Indented ones need a model or a corpus."""
    speech = np.pad(read_sentence(), 16000)
    noisy = speech[:, None] + np.random.default_rng(0).normal(0, 200, (len(speech), 3))
    Path("calls").mkdir()
    for path, samples in {"noisy.wav": noisy[:, 0], "array.wav": noisy, "calls/monday.wav": noisy[:, 1]}.items():
        Path(path).write_bytes(wav_bytes(samples))
    for language, code in GUIDE[name]:
        follow(code, installed, language)


def test_the_commands_of_the_five_methods_run_and_change_the_features(installed):
    write_recipe()
    for code in FIVE_METHODS:
        if not NEEDS_KALDI.search(code):
            follow(code, installed)
    plain = read_table("scp:data/test/feats.scp")
    for name in ("ppdn", "heq", "channel", "warped", "data/test_chain/feats"):
        feats = read_table(f"ark:{name}.ark")
        assert {key: value.shape for key, value in feats.items()} == {key: value.shape for key, value in plain.items()}
        assert 0.05 < np.abs(feats["s1-0"] - plain["s1-0"]).mean() < 15, name

    # The README's commands take the same files, under shorter names.
    shell("""cp data/test/{wav.scp,feats.scp,utt2spk,spk2utt} exp/{train.heq,silence.stats,ubm/final.dubm} .
        cp data/test/s0-0.wav noisy.wav""")
    table = (ROOT / "README.md").read_text().partition("| Method | Against | Run |")[2].partition("\n\n")[0]
    commands = [command for command in re.findall("`(.*)`", table) if not NEEDS_KALDI.search(command)]
    assert len(commands) == 5
    follow("\n".join(commands), installed)


@needs_kaldi
def test_the_five_methods_are_compared_and_piped_into_kaldi(installed):
    write_recipe()
    follow(next(code for code in FIVE_METHODS if code.startswith("compute-ppdn-stats")), installed)
    for code in filter(NEEDS_KALDI.search, FIVE_METHODS):
        follow(code, installed)
    assert len(shell("gunzip -c lat.gz | lattice-best-path ark:- ark,t:-").stdout.splitlines()) == 4
    row = "robust-warp-vts-heq"
    follow(f"bash exp/compare/commands/{row}.sh", installed)
    adopted = Path(f"data/test_{row}/feats.ark").read_bytes()
    assert adopted == Path(f"exp/compare/given/{row}.front/feats.ark").read_bytes()


def test_no_command_of_the_manual_reaches_kaldis_program_of_the_same_name():
    """pip installs none of those names, so a command must go through kaldi-robust."""
    bare = re.compile(rf"(?:^ *|[`'=|:] ?)((?:{'|'.join(KALDI_NAMES)}) +(?:--|scp|ark).*)", re.MULTILINE)
    assert bare.search("    compute-mfcc-feats --warp-type=bpt") and not bare.search(
        "kaldi-robust extract-segments scp"
    )
    pages = [ROOT / "README.md", ROOT / "CHANGELOG.md", *PAGES]
    assert [(page.name, line) for page in pages for line in bare.findall(page.read_text())] == []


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
    pages = [ROOT / "README.md", ROOT / "CHANGELOG.md", *PAGES, ROOT / "egs/README.md", ROOT / "egs/an4/RESULTS.md"]
    links = [
        (page.name, page.parent / (file or page.name), anchor)
        for page in pages
        for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text())
    ]
    assert len(links) > 50
    assert [link for link in links if not link[1].exists() or (link[2] and link[2] not in anchors(link[1]))] == []
