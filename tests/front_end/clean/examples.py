"""Small clean models. Each is seeded, and is estimated once in a process."""

from dataclasses import replace
from functools import cache

import soundfile

import kaldi_robust as kr
from tests.support import SHARED, speech


def small_model(extractor):
    """A model of generated voices, for the tests that need no good one."""
    return _small_model(replace(extractor, dither=1))


@cache
def _small_model(extractor):
    speakers = [{"u": speech(40000, seed)} for seed in range(6)]
    return kr.CleanModel.estimate(speakers, extractor, num_gaussians=8, train_steps=3)


@cache
def model_of_real_speech(extractor):
    """A model of four utterances from every other training speaker of AN4, which is enough for each stage to work."""
    speakers = []
    for folder in sorted((SHARED / "data/an4/wav/an4_clstk").iterdir())[::2]:
        paths = sorted(folder.glob("*.wav"))[:4]
        speakers.append({path.stem: soundfile.read(path, dtype="int16")[0] for path in paths})
    return kr.CleanModel.estimate(speakers, extractor, num_gaussians=64, train_steps=150)


def without_estimator(model):
    """The model's stages alone, as in a file of version 1."""
    return replace(model, estimator=None)
