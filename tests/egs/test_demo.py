import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldi_robust as kr
from tests.support import ROOT, read_sentence, read_table

pytestmark = pytest.mark.skipif(
    Path(sys.prefix).resolve() != ROOT / ".venv", reason="the demo installs packages; run the tests by tests/run.sh"
)


def demo(*words, status=0):
    environment = {**os.environ, "OUT": "the out"}
    result = subprocess.run([ROOT / "egs/demo/run.sh", *words], env=environment, capture_output=True, text=True)
    assert result.returncode == status, result.stderr
    return result


def test_the_demo_takes_a_data_directory(data):
    Path("segments").write_text("x a1 0 1\ny b2 0.5 1.5\n")
    demo(".")
    assert {key: feats.shape for key, feats in read_table("ark:the out/feats.ark").items()} == {
        "x": (98, 64),
        "y": (98, 64),
    }
    before, after = (soundfile.read(f"the out/2-{name}.wav", dtype="int16")[0] for name in ("before", "after"))
    np.testing.assert_array_equal(before, data["b2"][8000:24000])
    np.testing.assert_allclose(after, kr.enhance(before, 16000), atol=0.51)


def test_the_demo_brings_real_speech_closer_to_the_clean():
    result = demo()
    rows = re.findall(r"^  (\w+) +([\d.]+) +([\d.]+) +[\d.]+$", result.stdout, re.MULTILINE)
    closer = [name for name, plain, robust in rows if float(robust) < float(plain)]
    assert closer == ["noise", "music", "telephone", "echo", "array"] and "LOG" not in result.stderr
    assert Path("the out/demo.png").read_bytes().startswith(b"\x89PNG")
    before, after = (soundfile.read(f"the out/1-{name}.wav", dtype="int16")[0] * 1.0 for name in ("before", "after"))
    assert (after - read_sentence()).std() < 0.6 * (before - read_sentence()).std()


def test_the_demo_explains_a_wrong_folder():
    assert "wav.scp" in demo("absent", status=1).stderr
