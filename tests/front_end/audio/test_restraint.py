"""The kernel that spares clean audio and eases off in rooms, against recursive filters of SciPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special

from kaldi_robust.estimator.estimates import Estimate, row_width
from kaldi_robust.estimator.running import PRIMER_FRAMES
from kaldi_robust.estimator.weights import BUILTIN, load_weights
from kaldi_robust.front_end.audio.restraint import MEMORY_FRAMES, OPENING_FADE, USUAL_AMPLITUDE, Restraint

KEEP = 1 - 1 / MEMORY_FRAMES


def running_means(parts, description, online):
    start = parts[:, : PRIMER_FRAMES - description.delay].mean(axis=1, keepdims=True) * (not online)
    return signal.lfilter([1 - KEEP], [1, -KEEP], parts, zi=KEEP * start)[0]


def plain_shares(amplitudes, gains, description, online):
    parts = np.stack([gains * amplitudes, (1 - gains) * amplitudes]).sum(axis=2)
    kept, removed = running_means(parts, description, online)
    frames = 1 + np.arange(len(gains))
    presumed = online * USUAL_AMPLITUDE * OPENING_FADE**frames * (1 - KEEP**frames)
    return np.interp(20 * np.log10(np.maximum(kept, presumed) / removed), description.restraint, [1, 0])


@pytest.mark.parametrize("name", BUILTIN)
@given(online=st.booleans(), level=st.sampled_from([1e-3, 1e3, 1e12]), cut=st.integers(PRIMER_FRAMES, 1500))
def test_the_shares_are_those_of_running_means(name, online, level, cut):
    weights, rng = load_weights(name), np.random.default_rng(cut)
    description, restraint = weights.description, Restraint(weights, online)
    amplitudes = level * rng.random((1500, len(description.centres)))
    values = np.float32(1 - rng.random((1500, row_width(description))) * np.geomspace(1e-3, 1, 1500)[:, None])
    powers, due = np.float32(amplitudes**2), cut - description.delay
    shares = np.concatenate([restraint(powers[:due], values[:due]), restraint(powers[due:], values[due:])])
    expected = plain_shares(amplitudes, Estimate.of(values, description).audio_gains, description, online)
    assert np.ptp(expected) == 1
    np.testing.assert_allclose(shares, expected, atol=1e-3)


@given(online=st.booleans(), strength=st.floats(0.1, 1), seed=st.integers(0, 99))
def test_echo_takes_the_strength_to_its_fourth_power(online, strength, seed):
    weights, rng = load_weights("v2"), np.random.default_rng(seed)
    description, amplitudes = weights.description, 1e6 * rng.random((1500, len(weights.description.centres)))
    values = np.full((1500, row_width(description)), 0.5, np.float32)
    values[:, -2:] = rng.normal(0, 1, (1500, 2)) + np.linspace([0, -16], [0, 2], 1500)
    shares = special.softmax(np.c_[np.zeros(1500), values[:, -2:]], axis=1)
    parts = running_means(shares.T * amplitudes.sum(axis=1), description, online)
    expected = np.interp(10 * np.log10(parts[2] / parts.sum(axis=0)), [-25, -15], [strength, strength**4])
    assert (expected[0], expected[-1]) == (strength, strength**4)
    np.testing.assert_allclose(
        Restraint(weights, online, strength)(np.float32(amplitudes**2), values), expected, atol=1e-3
    )
