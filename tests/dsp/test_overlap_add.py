"""Overlap-add and resynthesis, against NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from kaldi_robust.dsp.blocks import to_blocks
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.overlap_add import PREEMPHASIS, overlap_add
from kaldi_robust.dsp.resynthesis import Analyzer, PaddedFramer, Synthesizer
from kaldi_robust.dsp.spectrum import take_frames

FRAMING = FrameOptions(dither=0, preemphasis_coefficient=0, remove_dc_offset=False, window_type="hamming")


@given(channels=st.integers(1, 3), count=st.integers(0, 20), length=st.integers(1, 70), shift=st.integers(1, 30))
def test_frames_of_any_size_are_added_at_their_places(channels, count, length, shift):
    frames = np.random.default_rng(count).normal(size=(channels, count, length)).astype(np.float32)
    sums = np.ones((channels, (count + 2) * shift + length), np.float32)
    expected = sums.copy()
    for n in range(count):
        expected[:, (n + 2) * shift :][:, :length] += frames[:, n]
    overlap_add(frames, shift, 2, sums)
    np.testing.assert_array_equal(sums, expected)


def test_frames_that_pass_the_end_of_the_sums_are_refused():
    with pytest.raises(ValueError, match="do not lie within"):
        overlap_add(np.ones((1, 3, 8), np.float32), 4, 1, np.zeros((1, 19), np.float32))


@given(length=st.integers(1, 4000), cuts=st.lists(st.integers(0, 4000), max_size=3), tapered=st.booleans())
def test_a_flat_gain_gives_back_the_signal_scaled(length, cuts, tapered):
    x = np.random.default_rng(length).normal(0, 1000, length).astype(np.float32)
    analyzer, synthesizer, output = Analyzer(FRAMING), Synthesizer(FRAMING, tapered), []
    for n, piece in enumerate(np.split(x, sorted(cuts))):
        for run in analyzer.spectra(piece, last=n == len(cuts)):
            output.append(synthesizer.samples(run, to_blocks(np.full((run.frames, 257), 0.25))))
    np.testing.assert_allclose(np.concatenate(output)[:length], x / 2, atol=0.05)


@given(length=st.integers(1, 4000), cuts=st.lists(st.integers(0, 4000), max_size=3))
def test_padded_frames_lie_over_zeros_once_they_are_pre_emphasised(length, cuts):
    x = np.random.default_rng(length).normal(0, 1000, length).astype(np.float32)
    framer, frames = PaddedFramer(FRAMING), []
    for n, piece in enumerate(np.split(x, sorted(cuts))):
        framer.add(piece, last=n == len(cuts))
        samples, starts = take_frames([framer], [framer.complete - framer.done])
        frames += [samples[start:][:400] - PREEMPHASIS * samples[start - 1 :][:400] for start in starts]
    padded = np.pad(signal.lfilter([1, -PREEMPHASIS], 1, x), (320, 399))
    np.testing.assert_allclose(frames, np.lib.stride_tricks.sliding_window_view(padded, 400)[::160], atol=0.01)
