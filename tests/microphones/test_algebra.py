"""The kernels against NumPy's complex arithmetic, and the two methods against a peer and a closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaldi_robust.microphones import algebra, beam, prediction
from kaldi_robust.microphones.algebra import Tap
from kaldi_robust.microphones.transform import Transform
from tests.microphones.arrays import scene

seeds = st.integers(0, 99).map(np.random.default_rng)


def as_complex(rows):
    """With one axis of bins in front."""
    values = np.moveaxis(rows[..., 0, :] + 1j * rows[..., 1, :].astype(float), -1, 1)
    return values.reshape(-1, *values.shape[2:])


def as_rows(values):
    values = np.moveaxis(values.reshape(-1, 16, *values.shape[1:]), 1, -1)
    return np.ascontiguousarray(np.stack([values.real, values.imag], -2), np.float32)


def random(rng, *shape):
    return rng.normal(size=(32, *shape)) + 1j * rng.normal(size=(32, *shape))


def adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


@given(
    rng=seeds, channels=st.integers(1, 5), count=st.integers(1, 9), frames=st.integers(1, 150), cut=st.integers(0, 3)
)
def test_covariances_and_filters(rng, channels, count, frames, cut):
    x, weights, columns = random(rng, frames + 6, channels), rng.random((2, frames, 16)), max(count - cut, 1)
    taps = [Tap(rng.integers(7), rng.integers(channels)) for _ in range(count)]
    stacked = np.stack([x[:, 6 - age : 6 - age + frames, channel] for age, channel in taps], 1)
    algebra.correlate(as_rows(x), weights, taps, 6, sums := algebra.new_array(2, count, columns))
    expected = stacked * weights.swapaxes(1, 2).reshape(32, 1, frames) @ adjoint(stacked)
    np.testing.assert_allclose(as_complex(sums), np.tril(expected)[:, :, :columns], atol=1e-3)
    filters = random(rng, 3, count)
    result = algebra.combine(as_rows(x), as_rows(filters), taps, 6, 6 + frames)
    np.testing.assert_allclose(as_complex(result), (filters @ stacked).swapaxes(1, 2), atol=1e-4)
    power = algebra.mean_power(as_rows(x), 6).swapaxes(1, 2).reshape(32, frames)
    np.testing.assert_allclose(power, (np.abs(x[:, 6:]) ** 2).mean(2), rtol=1e-5)


@given(rng=seeds, channels=st.integers(1, 9), frames=st.integers(1, 40))
def test_two_covariances_in_one_pass(rng, channels, frames):
    x, weights = random(rng, channels, frames), rng.random((2, 2, frames, 16))
    expected = np.hstack([x * each.swapaxes(1, 2).reshape(32, 1, frames) @ adjoint(x) for each in weights])
    np.testing.assert_allclose(
        as_complex(algebra.covariances(as_rows(x.swapaxes(1, 2)), *weights)), expected, atol=1e-4
    )
    with pytest.raises(ValueError, match="do not fit"):
        algebra.covariances(algebra.new_array(2, frames + 1, channels), *weights)


@given(rng=seeds, size=st.integers(1, 30), rows=st.integers(1, 4), scale=st.sampled_from([1e-12, 1, 1e15]))
def test_solves_and_squares(rng, size, rows, scale):
    root, given_ = random(rng, size, 2 * size), random(rng, rows, size)
    a = root @ adjoint(root)
    result = algebra.solve(as_rows(scale * np.hstack([np.tril(a), given_])), np.full((2, size, 16), 0.5 * scale))
    np.testing.assert_allclose(as_complex(result), given_ @ np.linalg.inv(a + 0.5 * np.eye(size)), atol=1e-4)
    scaled = a / np.trace(a, axis1=1, axis2=2)[:, None, None]
    np.testing.assert_allclose(as_complex(algebra.square(as_rows(scale * a))), scaled @ scaled, atol=1e-5)


def test_a_singular_matrix_gives_a_solution_and_zeros_give_zeros():
    x = random(np.random.default_rng(0), 2, 9)[:, [0, 0, 1]]
    a = x @ adjoint(x)
    result = as_complex(algebra.solve(as_rows(np.hstack([np.tril(a), a[:, :1]])), np.zeros((2, 3, 16))))
    np.testing.assert_allclose(result @ a, a[:, :1], atol=1e-3)
    assert not algebra.solve(algebra.new_array(1, 4, 3), np.zeros((1, 3, 16))).any()


@pytest.mark.parametrize("taps", [[Tap(3, 0)], [Tap(0, 2)], [Tap(-1, 0)], []])
def test_taps_outside_the_spectra_never_reach_a_kernel(taps):
    with pytest.raises(ValueError, match="do not lie within"):
        algebra.combine(algebra.new_array(1, 9, 2), algebra.new_array(1, 1, len(taps)), taps, 2, 9)


@pytest.mark.parametrize("rate", [4000, 8000, 11025, 16000, 44100])
def test_the_transform_gives_back_what_lies_in_its_band(rate):
    transform, time = Transform(rate), np.arange(rate) / rate
    x = (np.sin(2 * np.pi * np.outer([200, 1500], time)) * np.hanning(rate)).astype(np.float32)
    again = transform.samples(transform.spectra(np.pad(x, ((0, 0), (transform.lead, transform.size)))))
    np.testing.assert_allclose(again[:, transform.lead :][:, :rate], x, atol=1e-4)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("channels", [1, 4])
def test_the_prediction_is_that_of_nara_wpe(channels, monkeypatch):
    wpe = pytest.importorskip("nara_wpe.wpe")
    for name, value in (("_FLOOR", 0), ("_LOADING", 0), ("_CAUTION", 0)):
        monkeypatch.setattr(prediction, name, value)
    spectra = Transform(16000).spectra(32768 * scene(channels)[0].T, 2 * prediction.HISTORY)
    spectra = spectra[:, ::2].copy()  # with less overlap, the equations can do without any loading
    ours = spectra[:, prediction.HISTORY :]
    theirs = wpe.wpe(as_complex(ours).swapaxes(1, 2), {1: 15, 4: 6}[channels], prediction.DELAY, iterations=2)
    for _ in range(2):
        predictor, power = prediction.Predictor(len(spectra), channels), algebra.mean_power(ours)
        predictor.learn(spectra, prediction.frame_weights(power, power), prediction.HISTORY, ours.shape[1])
        predictor.update()
        ours = predictor.without_echo(spectra, prediction.HISTORY, spectra.shape[1])
    assert np.linalg.norm(as_complex(ours).swapaxes(1, 2) - theirs) < 2e-3 * np.linalg.norm(theirs)
    assert np.linalg.norm(as_complex(spectra[:, prediction.HISTORY :] - ours)) > 0.1 * np.linalg.norm(theirs)


@given(rng=seeds, channels=st.integers(2, 8))
def test_the_beam_is_the_distortionless_one_of_least_noise(rng, channels):
    steering, root = random(rng, channels, 1), random(rng, channels, 3 * channels)
    noise = root @ adjoint(root)
    sums = as_rows(np.hstack([np.tril(noise), steering @ adjoint(steering)]))
    row = adjoint(np.linalg.solve(noise, steering))
    expected = steering[:, 1:2] * row / (row @ steering)
    np.testing.assert_allclose(as_complex(beam.beam_filters(sums, 1, 1e6)), expected, atol=2e-3)
