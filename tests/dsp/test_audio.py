"""Audio is the same in memory, on disk and in pieces."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.lazy import PIECE_SAMPLES, LazyArray

SAMPLES = np.random.default_rng(0).integers(-999, 999, (150_000, 3)).astype(np.int16)
LAZY = LazyArray(SAMPLES.shape, lambda start, stop: SAMPLES[start:stop])


@pytest.mark.parametrize("samples", [SAMPLES, LAZY], ids=["held", "lazy"])
@given(start=st.integers(0, 160_000), length=st.integers(0, 160_000))
def test_a_segment_is_a_slice_that_knows_its_recording(samples, start, length):
    segment, expected = Audio(samples, 8000).part(start, start + length), SAMPLES[start : start + length]
    whole, inside = segment.in_context()
    assert (segment.channels, segment.expected_length, segment.duration) == (3, len(expected), len(expected) / 8000)
    assert len(whole) == len(SAMPLES) and all(len(piece) <= PIECE_SAMPLES for piece in segment.pieces())
    np.testing.assert_array_equal(whole[inside.start : inside.stop], expected)
    np.testing.assert_array_equal(np.concatenate([SAMPLES[:0], *segment.pieces()]), expected)
    np.testing.assert_array_equal(segment.channel(2), expected[:, 2])


@pytest.mark.parametrize("length", [len(SAMPLES), None])
def test_audio_that_is_still_to_come_is_made_only_as_it_is_read(length):
    parts = iter(np.array_split(SAMPLES, 3))
    audio = Audio.in_pieces(parts, 8000, length, channels=3)
    assert (audio.channels, audio.expected_length) == (3, length)
    np.testing.assert_array_equal(np.concatenate([next(audio.pieces()), *parts]), SAMPLES)
