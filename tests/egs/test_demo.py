import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support import ROOT, read_table

pytestmark = pytest.mark.skipif(
    Path(sys.prefix).resolve() != ROOT / ".venv", reason="the demo installs packages; run the tests by tests/run.sh"
)


def demo(*words):
    return subprocess.run([ROOT / "egs/demo/run.sh", *words], env={**os.environ, "OUT": "out"}, capture_output=True)


def test_the_demo_equalises_a_data_directory_by_speaker(data):
    assert demo(".").returncode == 0
    feats = read_table("scp:out/feats.scp")
    assert list(feats) == list(data)
    np.testing.assert_allclose(np.vstack([feats["a1"], feats["a2"]]).std(axis=0), np.full(39, 0.2), atol=0.005)


def test_the_demo_makes_its_own_data_and_shows_each_method_beating_its_baseline():
    result = demo()
    assert result.returncode == 0, result.stderr
    assert len(read_table("scp:out/feats.scp")) == 170
    assert Path("out/demo.png").read_bytes().startswith(b"\x89PNG")
    text = result.stdout.decode()
    assert "speech is synthetic" in text and "docs/yardstick.md" in text
    table = {
        title: dict(zip(["clean", "noise", "channel", "tract"], map(float, cells.split()), strict=True))
        for title, cells in re.findall(r"^  (\w.*?)((?: +\d+\.\d){4})$", text, re.MULTILINE)
    }
    assert len(table) == 9 and min(row["clean"] for row in table.values()) > 95
    for method, baseline, mismatch in [
        ("Channel equalisation", "MFCC", "channel"),
        ("Histogram equalisation", "MFCC", "channel"),
        ("Power normalisation + CMN", "MFCC + CMN", "channel"),
        ("Pole normalisation + CMN", "MLPCC + CMN", "channel"),
        ("Band-pass warp + CMN", "MFCC + CMN", "tract"),
    ]:
        assert table[method][mismatch] > table[baseline][mismatch] + 3, method


def test_the_demo_explains_a_wrong_folder():
    result = demo("absent")
    assert result.returncode == 1 and b"wav.scp" in result.stderr
