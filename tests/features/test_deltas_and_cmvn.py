import kaldi_native_fbank as knf
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kaldi_robust as kr
from tests.support import SHARED, assert_tables_close, needs_shared, read_table

TABLES = SHARED / "data/kaldi/tables"


@given(frames=st.integers(1, 30), dim=st.integers(1, 5), order=st.integers(0, 3), window=st.integers(1, 4))
def test_deltas_match_the_peer(frames, dim, order, window):
    feats = np.random.default_rng(frames).standard_normal((frames, dim), np.float32)
    options = knf.DeltaOptions()
    options.order, options.window = order, window
    np.testing.assert_allclose(
        kr.add_deltas(feats, order=order, window=window), knf.compute_deltas(options, feats), atol=1e-5
    )


@needs_shared
def test_cmvn_and_deltas_match_kaldi():
    feats = read_table(f"ark:{TABLES}/feats.ark")
    stats = sum(map(kr.cmvn_stats, feats.values()))
    np.testing.assert_allclose(stats, dict(kr.read_matrices(f"ark:{TABLES}/cmvn.ark"))["s"], rtol=1e-6)
    normalised = {key: kr.apply_cmvn(value, stats, norm_vars=True) for key, value in feats.items()}
    assert_tables_close(normalised, read_table(f"ark:{TABLES}/feats_cmvn.ark"), 1e-5)
    deltas = {key: kr.add_deltas(value) for key, value in feats.items()}
    assert_tables_close(deltas, read_table(f"ark:{TABLES}/feats_deltas.ark"), 1e-5)


def test_cmvn_standardises_and_survives_a_constant_column():
    feats = np.c_[np.arange(9.0), np.full(9, 3.0)]
    np.testing.assert_allclose(kr.apply_cmvn(feats), feats - [4, 3])
    np.testing.assert_allclose(kr.apply_cmvn(feats, norm_vars=True).std(axis=0), [1, 0], atol=1e-6)


def test_empty_matrices_pass():
    assert kr.add_deltas(np.empty((0, 13))).shape == (0, 39)
    assert kr.apply_cmvn(np.empty((0, 0)), np.ones((2, 14))).shape == (0, 13)


def test_statistics_of_another_width_are_refused():
    with pytest.raises(kr.InputError, match="3 dimensions but the statistics have 13"):
        kr.apply_cmvn(np.ones((5, 3)), np.ones((2, 14)))
