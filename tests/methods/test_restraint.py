"""The kernel that spares clean audio, against recursive filters of SciPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from kaldi_robust.estimator.running import PRIMER_FRAMES, Estimate, row_width
from kaldi_robust.estimator.weights import BUILTIN, load_weights
from kaldi_robust.methods.enhance.restraint import MEMORY_FRAMES, OPENING_FADE, USUAL_AMPLITUDE, Restraint


def plain_shares(amplitudes, gains, description, online):
    parts, keep = np.stack([gains * amplitudes, (1 - gains) * amplitudes]).sum(axis=2), 1 - 1 / MEMORY_FRAMES
    start = parts[:, : PRIMER_FRAMES - description.delay].mean(axis=1, keepdims=True) * (not online)
    kept, removed = signal.lfilter([1 - keep], [1, -keep], parts, zi=keep * start)[0]
    frames = 1 + np.arange(len(gains))
    presumed = online * USUAL_AMPLITUDE * OPENING_FADE**frames * (1 - keep**frames)
    return np.interp(20 * np.log10(np.maximum(kept, presumed) / removed), description.restraint, [1, 0])


@pytest.mark.parametrize("name", BUILTIN)
@given(online=st.booleans(), level=st.sampled_from([1e-3, 1e3, 1e12]), cut=st.integers(PRIMER_FRAMES, 1500))
def test_the_shares_are_those_of_running_means(name, online, level, cut):
    weights, rng = load_weights(name), np.random.default_rng(cut)
    description, restraint = weights.description, Restraint(weights, online)
    amplitudes = level * rng.random((1500, len(description.centres)))
    values = np.float32(1 - rng.random((1500, row_width(description))) * np.geomspace(1e-3, 1, 1500)[:, None])
    powers, due = np.float32(amplitudes**2), cut - description.delay
    shares = np.concatenate([restraint(powers[:cut], values[:due]), restraint(powers[cut:], values[due:])])
    expected = plain_shares(amplitudes, Estimate.of(values, description).audio_gains, description, online)
    assert np.ptp(expected) == 1
    np.testing.assert_allclose(shares, expected, atol=1e-3)
