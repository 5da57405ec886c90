"""The native kernels against the estimator in plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from kaldi_robust.estimator.estimates import Estimate
from kaldi_robust.estimator.running import Estimator
from kaldi_robust.estimator.weights import BUILTIN, load_weights
from tests.estimator import plain
from tests.estimator.running import estimated
from tests.support import speech


@pytest.mark.parametrize("name", BUILTIN)
@pytest.mark.parametrize("online", [False, True])
def test_a_built_in_estimator_gives_what_the_plain_one_does(name, online):
    samples, weights = speech(51440), load_weights(name)
    powers = plain.band_powers(samples, weights.description.centres)
    ours = weights.description.bands.powers_of(samples.astype(np.float32), 16000)
    np.testing.assert_allclose(ours[:, 2:], powers[:, 2:], rtol=0.01, atol=1e-6 * powers.mean())
    inputs, levels = plain.inputs_and_levels(powers, primed=not online)
    gains, fills, *_ = plain.band_values(weights, plain.layers(weights, inputs)["output"])
    estimate = estimated(Estimator(weights, online), powers.astype(np.float32), last=True)
    np.testing.assert_allclose(estimate.gains[:-4], expit(gains[4:]), atol=1e-3)
    logs = np.log(estimate.fills[:-4] / levels[:-4, None])
    np.testing.assert_allclose(logs, (3 * fills[4:] - 8).clip(-30, 8), atol=0.01)


@given(description=plain.descriptions, cuts=st.lists(st.integers(0, 70), max_size=4), seed=st.integers(0, 99))
def test_any_network_is_the_plain_one_however_its_input_is_cut(description, cuts, seed):
    weights = plain.random_weights(description, seed)
    powers = np.random.default_rng(seed).lognormal(5, 2, (70, 32)).astype(np.float32)
    estimator = Estimator(weights, online=True)
    parts = [estimated(estimator, part) for part in np.split(powers, sorted(cuts))]
    ours = Estimate(*map(np.concatenate, zip(*parts, strict=True)))
    layers = plain.layers(weights, plain.inputs_and_levels(powers.astype(float), primed=False)[0])
    values = expit(plain.band_values(weights, layers["output"]))[:, description.delay :]
    np.testing.assert_allclose(ours.gains, values[0], atol=2e-3)
    np.testing.assert_allclose(ours.audio_gains, values[2 if len(values) > 2 else 0], atol=2e-3)
    np.testing.assert_allclose(ours.masks, values[3] if len(values) > 3 else values[0] ** 2, atol=2e-3)
    measures = layers.get("measures", np.empty((70, 1, 0)))[description.delay :, 0]
    np.testing.assert_allclose(ours.measures, measures, atol=5e-3)
