"""A mixer over one sentence, with generated noises and rooms."""

import numpy as np

from kaldi_robust.estimator.bands import USUAL_CENTRES, Bands
from kaldi_robust.estimator.training.banks import make_bank
from kaldi_robust.estimator.training.scenes import Mixer
from kaldi_robust.estimator.training.sources import Sources
from tests.support import read_sentence


def mixer(seed=0, centres=USUAL_CENTRES):
    banks = {"speech": [make_bank([("sentence", read_sentence())])]}
    return Mixer(Sources(banks, np.random.default_rng(seed)), Bands(centres))
