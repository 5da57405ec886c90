"""Long jobs show a bar on a terminal, and nowhere else."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.support import on_terminal, read_sentence, run, wav_bytes


@pytest.fixture(autouse=True)
def slow_corpus(in_scratch_folder):
    """It takes longer to read than a bar waits."""
    Path("a.wav").write_bytes(wav_bytes(np.tile(read_sentence(), 2)))
    Path("wav.scp").write_text("a a.wav\nb sleep 1.1; cat a.wav |\nc absent.wav\n")


def test_est_clean_model_shows_each_stage():
    shown = on_terminal("est-clean-model", "--num-gaussians=4", "--train-steps=2", "scp,p:wav.scp", "clean.mdl")
    assert all(stage in shown for stage in ("Utterances:", "2/3", "Training Gaussians", "Training the fusion network"))
    assert "\rWARNING" in shown, "a line of the log starts on a cleared line"


def test_neither_a_log_file_nor_the_head_of_a_pipeline_gets_a_bar():
    words = "compute-mfcc-feats", "scp,p:wav.scp", "ark:feats.ark"
    assert "Utterances:" in on_terminal(*words)
    assert "Utterances:" not in on_terminal(*words, stdout=subprocess.PIPE) + run(*words).log
