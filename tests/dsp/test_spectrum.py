"""The framing loop and its parts, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from kaldi_robust.dsp.blocks import floored_log, from_blocks, project, to_blocks
from kaldi_robust.dsp.dither import utterance_seed
from kaldi_robust.dsp.elementary import cos_sin
from kaldi_robust.dsp.filterbank import FilterBank
from kaldi_robust.dsp.framing import WINDOWS, FrameOptions
from kaldi_robust.dsp.spectrum import short_time_spectra
from tests.support import speech


def unblock(blocks, frames):
    return from_blocks(blocks, np.empty((frames, blocks.shape[1]), np.float32))


def spectra(samples, options, key="", packed=False):
    return np.vstack([unblock(run.bins, run.frames) for run in short_time_spectra(samples, options, key, packed)])


def twin(samples, options):
    length, shift = options.frame_samples, options.shift_samples
    padded = samples
    if not options.snip_edges:
        margin = length + shift
        padded = np.pad(samples, margin, "symmetric")[margin + shift // 2 - length // 2 :]
    frames = np.lib.stride_tricks.sliding_window_view(padded, length)
    frames = frames[::shift][: options.num_frames(len(samples))].astype(float)
    if options.remove_dc_offset:
        frames -= frames.mean(axis=1, keepdims=True)
    frames -= options.preemphasis_coefficient * np.c_[frames[:, :1], frames[:, :-1]]
    return np.fft.rfft(frames * options.window, options.fft_size)


@given(
    half_length=st.integers(2, 300),
    shift=st.integers(1, 400),
    extra=st.integers(0, 3000),
    switches=st.tuples(st.booleans(), st.booleans(), st.booleans()),
    window=st.sampled_from(WINDOWS),
)
def test_spectra_match_numpy_for_any_geometry(half_length, shift, extra, switches, window):
    snip, power_of_two, remove_dc = switches
    options = FrameOptions(
        sample_frequency=1000,
        frame_length=2 * half_length,
        frame_shift=shift,
        dither=0,
        window_type=window,
        snip_edges=snip,
        round_to_power_of_two=power_of_two,
        remove_dc_offset=remove_dc,
    )
    samples = speech((2 * half_length if snip else shift) + extra, seed=extra)
    expected = twin(samples, options)
    peak = np.abs(expected).max() + 1
    np.testing.assert_allclose(np.sqrt(spectra(samples, options)), np.abs(expected), atol=2e-3 * peak)
    packed = expected.view(float)[:, :-2].copy()
    packed[:, 1] = expected[:, -1].real
    # Sizes other than powers of two share Kaldi's drift, which grows with their largest prime factor.
    np.testing.assert_allclose(
        spectra(samples, options, packed=True), packed, atol=(2e-6 if power_of_two else 2e-3) * peak
    )


def test_a_long_signal_is_seamless_across_runs():
    options, samples = FrameOptions(dither=0, snip_edges=False), speech(400_000)
    assert len(list(short_time_spectra(samples, options))) > 2
    np.testing.assert_allclose(np.sqrt(spectra(samples, options)), np.abs(twin(samples, options)), atol=0.1)


def dither_samples(key="u", length=512, **settings):
    """The noise itself, recovered from the FFT of silence."""
    plain = {"preemphasis_coefficient": 0, "remove_dc_offset": False, "window_type": "rectangular"}
    options = FrameOptions(frame_length=length / 16, **plain, **settings)
    packed = spectra(np.zeros(320_000, np.int16), options, key, packed=True).astype(float)
    bins = np.c_[packed[:, :1], 0 * packed[:, :1], packed[:, 2:], packed[:, 1:2], 0 * packed[:, :1]].view(complex)
    return np.fft.irfft(bins)


def test_dither_is_gaussian_and_independent_between_samples_and_frames():
    noise = dither_samples(dither=2) / 2
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.001
    assert np.abs(noise).max() > 4.3
    bound = 4.5 / np.sqrt(noise.size)
    for values in (noise, (noise**2 - 1) / np.sqrt(2)):
        for frames, samples in [(0, 1), (0, 2), (1, 0), (1, 160), (16, 0), (496, 0)]:
            assert abs(np.mean(values * np.roll(values, (-frames, samples), (0, 1)))) < bound
    assert np.abs(noise.mean(axis=0)).max() < 4.5 / np.sqrt(len(noise))


def plain_dither(seed, frames, length):
    """sfc32, started through MurmurHash3's finaliser, then Box and Muller's transform in double precision."""

    def scramble(x):
        for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
            x = (x ^ x >> shift) * np.uint32(factor)
        return x

    low, high = np.array([seed], "<i8").view("<u4")
    a = scramble(scramble(np.arange(frames, dtype=np.uint32)) ^ low)
    b = scramble(a ^ high)
    c = scramble(b + low)
    words = []
    for counter in range(1, length + 1 + length % 2):
        words.append(a + b + np.uint32(counter))
        a, b, c = b ^ b >> 9, c * np.uint32(9), (c << 21 | c >> 11) + words[-1]
    first, second = np.array(words[0::2]).T, np.array(words[1::2]).T
    uniform = (first >> 1 | 1).astype(np.float32).astype(float) / 2**31
    radius = np.sqrt(-2 * np.log(uniform)) * np.where(first & 1, -1, 1)
    return np.ascontiguousarray(radius * np.exp(1j * np.pi * second.view(np.int32) / 2**32)).view(float)[:, :length]


@pytest.mark.parametrize("length", [3, 19, 20, 21, 400, 401, 512])
def test_a_seed_gives_the_noise_of_its_definition(length):
    noise = dither_samples(length=length, dither=0.5, seed=7)[:, :length]
    np.testing.assert_allclose(noise, 0.5 * plain_dither(utterance_seed(7, "u"), len(noise), length), atol=1e-5)


def test_dither_stops_at_the_end_of_an_odd_frame():
    deviations = dither_samples(length=401).std(axis=0)
    assert deviations[:401].min() > 0.9 and deviations[401:].max() < 1e-4


def test_dither_follows_the_key_and_the_seed_only():
    noise = dither_samples()
    np.testing.assert_array_equal(noise, dither_samples())
    for other in (dither_samples(key="v"), dither_samples(seed=1)):
        assert abs(np.mean(noise * other)) < 0.005


@given(frames=st.integers(0, 70), dim=st.integers(1, 50))
def test_operations_on_blocks_match_numpy(frames, dim):
    rng = np.random.default_rng(frames)
    matrix, weights = rng.random((frames, dim), np.float32), rng.random((7, dim), np.float32)
    weights *= rng.random(weights.shape) < 0.3
    np.testing.assert_array_equal(unblock(to_blocks(matrix), frames), matrix)
    for result in (project(weights, to_blocks(matrix)), FilterBank(weights)(to_blocks(matrix))):
        np.testing.assert_allclose(unblock(result, frames), matrix @ weights.T, rtol=1e-5)


def test_the_vector_logarithm_is_accurate_over_the_whole_range():
    values = np.r_[np.geomspace(2e-38, 3e38, 32000), np.linspace(0.5, 2, 32000)].astype(np.float32)
    result = floored_log(values.reshape(1, -1, 16).copy(), 1.2e-38).ravel()
    np.testing.assert_allclose(result, np.log(values, dtype=float), rtol=3e-7, atol=1e-8)


def test_the_vector_cosine_and_sine_are_accurate_over_half_a_circle():
    angles = np.linspace(-np.pi / 2, np.pi / 2, 100_001, dtype=np.float32)
    exact = np.cos(angles, dtype=float), np.sin(angles, dtype=float)
    np.testing.assert_allclose(cos_sin(angles), exact, rtol=0, atol=3e-7)


def test_blocks_of_the_wrong_shape_are_refused():
    blocks, weights = to_blocks(np.ones((20, 5))), np.ones((3, 6), np.float32)
    for misuse in (lambda: project(weights, blocks), lambda: FilterBank(weights)(blocks), lambda: unblock(blocks, 33)):
        with pytest.raises(ValueError, match="shape"):
            misuse()
