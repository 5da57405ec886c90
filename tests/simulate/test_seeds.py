"""What a seed draws. Clean models, the noisy sets of `compare` and the recipes' figures depend on it."""

import numpy as np
import pytest

import kaldi_robust as kr
from kaldi_robust.comparison.noises import find_noise
from kaldi_robust.front_end.clean.bands import BandAnalysis
from kaldi_robust.simulate import channels, noises, rooms
from kaldi_robust.simulate.mel_powers import Degrader
from tests.support import speech

LENGTH = 16000


def degraded_mel_powers(rng):
    analysis = BandAnalysis(kr.Mfcc(dither=0))
    powers = np.exp(analysis.log_bands(speech())[:, 1:])
    degrade = Degrader(analysis.for_simulation(), powers, rng)
    return np.log([degrade([powers])[0] / powers for _ in range(20)])


DRAWS = {
    **{make.__name__: lambda rng, make=make: make(rng, LENGTH) for make in noises.GENERATED},
    "pink": lambda rng: find_noise("pink").draw(LENGTH, 8000, list, rng),
    "room": rooms.synthetic_room,
    "varied room": lambda rng: rooms.varied_room(rng, np.geomspace(1, 1e-3, LENGTH)),
    "colour": lambda rng: channels.colour(rng, 3, LENGTH),
    "telephone": lambda rng: channels.band_limit(rng, True, LENGTH),
    "mel powers": degraded_mel_powers,
}
SIZES = {
    "swelling": 0.857735,
    "beating": 0.882121,
    "buzz": 0.670332,
    "tone": 0.779424,
    "clatter": 0.131922,
    "dishes": 1.39826,
    "melody": 0.621895,
    "pink": 0.0273206,
    "room": 0.00254443,
    "varied room": 0.142093,
    "colour": 1.05656,
    "telephone": 0.416429,
    "mel powers": 0.944193,
}


def size_of_draws(name):
    """The mean size of five draws from one generator, so that a draw too many or too few shows as well."""
    rng = np.random.default_rng(0)
    return float(np.mean([np.abs(DRAWS[name](rng)).mean() for _ in range(5)]))


@pytest.mark.parametrize("name", DRAWS)
def test_a_seed_draws_what_it_always_drew(name):
    assert size_of_draws(name) == pytest.approx(SIZES[name], rel=1e-4)
