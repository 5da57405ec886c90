import os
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


def test_the_demo_makes_its_own_data():
    assert demo().returncode == 0
    assert len(read_table("scp:out/feats.scp")) == 12


def test_the_demo_explains_a_wrong_folder():
    result = demo("absent")
    assert result.returncode == 1 and b"wav.scp" in result.stderr
