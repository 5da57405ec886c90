"""Reading by another clock, and in blocks."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from kaldi_robust.dsp.resample import read_between
from kaldi_robust.microphones.blocks import Grid, in_blocks
from kaldi_robust.microphones.clocks import Clock

clocks = st.builds(Clock, st.floats(-1e5, 1e5), st.floats(-2e-4, 2e-4))


def tones(places):
    return np.c_[np.sin(0.3 * places), np.cos(2.4 * places + 1)]


@given(offset=st.floats(-500, 500), drift=st.sampled_from([-2e-4, 3e-6, 2e-4]), cut=st.integers(600, 3000))
def test_tones_are_read_between_their_samples_and_however_they_are_cut(offset, drift, cut):
    samples = tones(np.arange(4000)).astype(np.float32)
    whole = read_between(samples, offset, 1 + drift, 600, 3000)
    np.testing.assert_allclose(whole, tones(offset + (1 + drift) * np.arange(600, 3000)), atol=0.01)
    parts = [read_between(samples, offset, 1 + drift, *span) for span in ((600, cut), (cut, 3000))]
    np.testing.assert_array_equal(np.vstack(parts), whole)
    assert not read_between(samples, offset, 1 + drift, -900, -600).any()


@given(first=clocks, second=clocks, sample=st.integers(0, 10**8))
def test_clocks_compose_and_invert(first, second, sample):
    np.testing.assert_allclose(second.after(first).at(sample), second.at(first.at(sample)), atol=1e-4)
    np.testing.assert_allclose(first.inverse().at(first.at(sample)), sample, atol=1e-4)


@given(spans=st.lists(st.tuples(st.integers(0, 1000), st.integers(0, 400)), max_size=8), keeps=st.booleans())
def test_blocks_fade_into_each_other_and_no_read_changes_another(spans, keeps):
    source, made = np.arange(1000.0)[:, None], []

    def blocks():
        """Each block is marked by its first sample."""
        return in_blocks(source, 100, Grid(2, 0.5), lambda x, first: made.append(first) or x + first, 1, keeps)

    whole = blocks()[:]
    marks = (whole - source)[:, 0]
    np.testing.assert_array_equal(marks[[0, 199, 210, 399, 999]], [0, 0, 150, 150, 750])
    np.testing.assert_allclose(marks[200:210], np.linspace(0, 150, 10), atol=1e-3)
    result = blocks()
    made.clear()
    for start, length in spans:
        np.testing.assert_array_equal(result[start : start + length], whole[start : start + length])
    assert not keeps or len(made) == len(set(made))
