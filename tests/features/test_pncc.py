import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kaldi_robust as kr
from kaldi_robust.features.pncc import normalised_powers
from tests.support import assert_tables_close, read_table, run, speech


def envelope(x):
    y = 0.9 * x
    for m in range(1, len(x)):
        y[m] = np.where(x[m] >= y[m - 1], 0.999 * y[m - 1] + 0.001 * x[m], 0.5 * (y[m - 1] + x[m]))
    return y


def twin(p):
    q = np.array([p[max(m - 2, 0) : m + 3].mean(axis=0) for m in range(len(p))])
    excess = np.maximum(q - envelope(q), 0)
    peak = np.zeros(p.shape[1])
    masked = []
    for row in excess:
        masked.append(np.where(row >= 0.85 * peak, row, 0.2 * peak))
        peak = np.maximum(0.85 * peak, row)
    gains = np.where(q >= 2 * envelope(q), np.maximum(masked, envelope(excess)), envelope(excess)) / q
    t = p * np.array([gains[:, max(c - 4, 0) : c + 5].mean(axis=1) for c in range(p.shape[1])]).T
    mean = t.mean()
    normalised = []
    for row in t:
        mean = 0.999 * mean + 0.001 * row.mean()
        normalised.append(row / mean)
    return np.array(normalised)


@given(frames=st.integers(1, 60), channels=st.integers(1, 12))
def test_the_kernels_follow_the_equations(frames, channels):
    powers = np.random.default_rng(frames).lognormal(5, 2, (frames, channels)).astype(np.float32)
    np.testing.assert_allclose(normalised_powers(powers), twin(powers.astype(float)), rtol=1e-4)


def test_the_level_of_the_audio_does_not_matter():
    pncc = kr.Pncc(dither=0)
    np.testing.assert_allclose(pncc(speech() / 50, full_scale=32768), pncc(speech()), atol=1e-4)


@pytest.mark.parametrize(("length", "frames"), [(399, 0), (400, 1), (19200, 118)])
def test_silence_and_short_input_are_finite(length, frames):
    feats = kr.Pncc(dither=0)(np.zeros(length, np.int16))
    assert feats.shape == (frames, 13) and np.isfinite(feats).all()


def test_the_program_gives_what_the_api_gives(data):
    run("compute-pncc-feats", "--num-ceps=9", "scp:wav.scp", "ark:out.ark")
    assert_tables_close(read_table("ark:out.ark"), {key: kr.Pncc(num_ceps=9)(x, key=key) for key, x in data.items()})
