import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from kaldi_robust.errors import InputError
from kaldi_robust.papers.channel.rasta import Rasta, apply_rasta
from tests.papers.channel.channel_data import OFFSET, utterance

NUMERATOR = [0.2, 0.1, 0, -0.1, -0.2]


@pytest.mark.parametrize("pole", [0.98, 0.94, 0])
def test_the_steady_state_is_that_of_lfilter(pole):
    feats = utterance(0, sounds=90)
    expected = signal.lfilter(NUMERATOR, [1, -pole], feats.astype(float), axis=0)
    np.testing.assert_allclose(apply_rasta(feats, pole=pole)[1000:], expected[1000:], atol=1e-5)


def test_the_start_is_that_of_a_filter_at_rest_on_the_first_frame():
    feats = utterance(1)
    rest = signal.lfilter_zi(NUMERATOR, [1, -0.98])[:, None] * feats[0]
    expected, _ = signal.lfilter(NUMERATOR, [1, -0.98], feats.astype(float), axis=0, zi=rest)
    np.testing.assert_allclose(apply_rasta(feats), expected, atol=1e-5)


@pytest.mark.parametrize("frames", [1, 3, 50])
def test_a_constant_gives_no_transient(frames):
    np.testing.assert_array_equal(apply_rasta(np.tile(OFFSET, (frames, 1))), np.zeros((frames, 13)))


@given(st.lists(st.integers(0, 240), max_size=8))
def test_any_cut_of_a_stream_gives_the_same_bits(cuts):
    feats, rasta = utterance(2), Rasta()
    chunks = [rasta.process(chunk) for chunk in np.split(feats, sorted(cuts))]
    np.testing.assert_array_equal(np.concatenate(chunks), apply_rasta(feats))


def test_a_refused_chunk_leaves_the_stream_whole():
    feats, rasta = utterance(3), Rasta()
    rasta.process(feats[:9])
    with pytest.raises(InputError, match="12 dimensions but earlier ones have 13"):
        rasta.process(feats[:, :12])
    with pytest.raises(InputError, match="nan"):
        rasta.process(feats * np.nan)
    np.testing.assert_array_equal(rasta.process(feats[9:]), apply_rasta(feats)[9:])


def test_an_unstable_pole_is_refused():
    with pytest.raises(InputError, match=r"pole=1\.1"):
        Rasta(pole=1.1)
