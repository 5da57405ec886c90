import gzip
import tracemalloc
from pathlib import Path

import kaldi_native_io
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import norm

from kaldi_robust.errors import InputError
from kaldi_robust.io.models import read_model, read_ubm
from kaldi_robust.io.tables.reading import open_table
from kaldi_robust.io.tokens import read_integers
from kaldi_robust.models.gmm import DiagGmm
from tests.kaldi_models import encode, gmm_pieces, model_bytes, random_gmm, transition_pieces
from tests.support import SHARED, kaldi, needs_kaldi, needs_shared, read_table, write_table

CMN = SHARED / "data/kaldi/cmn"
GMMS = [random_gmm(seed, size=1 + seed) for seed in range(4)]
FILES = [model_bytes(GMMS, binary, loops) for binary in (True, False) for loops in (True, False)]


def read(data, reader=read_model):
    Path("model").write_bytes(data)
    return reader("model")


def assert_same_gmm(gmm, weights, means, variances, rtol=1e-6):
    for actual, expected in ((gmm.weights, weights), (gmm.means, means), (gmm.variances, variances)):
        np.testing.assert_allclose(actual, expected, rtol=rtol)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("binary", [True, False])
def test_small_models_in_every_form(binary, pack):
    model = read(pack(model_bytes(GMMS, binary)))
    assert model.transition_pdfs[1:].tolist() == [0, 0, 0, 1, 1, 2, 2, 3, 3, 3, 3]
    assert (model.dim, model.phones, model.pdfs_of(2), model.pdfs_of(1, 1)) == (3, [1, 2, 4], [2, 3], [1])
    for pdf, expected in zip(model.pdfs, GMMS, strict=True):
        assert_same_gmm(pdf, *expected)
    with_loops = read(pack(model_bytes(GMMS, binary, loop_pdfs=True)))
    assert with_loops.transition_pdfs[1:].tolist() == [1, 0, 0, 2, 1, 2, 0, 3, 3, 3, 1]
    assert_same_gmm(read(pack(encode(gmm_pieces(*GMMS[2]), binary)), read_ubm), *GMMS[2])


def test_text_as_editors_save_it():
    text = model_bytes(GMMS, binary=False).decode().replace("\n", "\r\n")
    for encoding in ("utf-8-sig", "utf-16"):
        assert_same_gmm(read(text.encode(encoding)).pdfs[3], *GMMS[3])


@needs_shared
@pytest.mark.parametrize("name", ["cmn", "raw"])
def test_kaldis_models_in_binary_and_text(name):
    binary, text = (read_model(CMN.parent / name / file) for file in ("final.mdl", "final.txt.gz"))
    ids, pdfs = np.loadtxt(CMN.parent / name / "tid2pdf.txt", dtype=int).T
    for model in (binary, text):
        assert len(model.transition_pdfs) == len(ids) + 1
        np.testing.assert_array_equal(model.pdfs_along(ids), pdfs)
    np.testing.assert_array_equal(text.transition_phones, binary.transition_phones)
    for a, b in zip(text.pdfs, binary.pdfs, strict=True):
        assert_same_gmm(a, b.weights, b.means, b.variances, rtol=2e-6)


@needs_shared
@needs_kaldi
def test_likelihoods_match_kaldis():
    feats = f"ark:{CMN.parent}/tables/feats_deltas.ark"
    matrix = np.concatenate([*read_table(feats).values()])
    kaldi("gmm-compute-likes", CMN / "final.mdl", feats, "ark:likes")
    ours = np.transpose([pdf.log_likelihoods(matrix) for pdf in read_model(CMN / "final.mdl").pdfs])
    np.testing.assert_allclose(ours, np.concatenate([*read_table("ark:likes").values()]), rtol=1e-5)
    kaldi("gmm-global-get-frame-likes", CMN / "final.dubm", feats, "ark:likes")
    expected = np.concatenate([*read_table("ark:likes", kaldi_native_io.SequentialFloatVectorReader).values()])
    np.testing.assert_allclose(read_ubm(CMN / "final.dubm").log_likelihoods(matrix), expected, rtol=1e-5)


def test_likelihoods_match_scipys():
    weights, means, variances = random_gmm(0, size=300)
    weights[7] = 0
    feats = np.random.default_rng(1).normal(0, 30, (1000, 3)).astype("f")
    densities = norm.logpdf(feats[:, None], means, np.sqrt(variances)).sum(axis=2)
    gmm = DiagGmm(weights, means, variances)
    np.testing.assert_allclose(gmm.log_likelihoods(feats), logsumexp(densities, b=weights, axis=1))
    with pytest.raises(InputError, match="have 2 dimensions but the model's Gaussians have 3"):
        gmm.log_likelihoods(feats[:, :2])


@pytest.mark.parametrize("binary", [True, False])
def test_other_kinds_of_model_are_named(binary):
    for pieces in ([*transition_pieces(binary, True), "<Nnet3>"], [*transition_pieces(binary), "<Nnet>"], ["<Nnet3>"]):
        with pytest.raises(InputError, match="model: this is a neural model"):
            read(encode(pieces, binary))
    with pytest.raises(InputError, match="a UBM"):
        read(encode(gmm_pieces(*GMMS[0]), binary))
    with pytest.raises(InputError, match="not a single GMM"):
        read(model_bytes(GMMS, binary), read_ubm)
    with pytest.raises(InputError, match="full covariances"):
        read(encode(["<FullGMM>"], binary), read_ubm)
    with pytest.raises(InputError, match="use pdfs 0 to 3, but there are 3"):
        read(model_bytes(GMMS[:3], binary))


@pytest.mark.parametrize("data", [*FILES, gzip.compress(FILES[0], mtime=0)], ids=len)
def test_a_model_cut_off_anywhere_is_an_error(data):
    for length in range(len(data) - 1):
        with pytest.raises(InputError, match="truncated"):
            read(data[:length])


@settings(max_examples=300)
@given(
    st.sampled_from([*FILES, gzip.compress(FILES[0], mtime=0)]),
    st.randoms(use_true_random=True),
    st.sampled_from([b"\xff\xff\xff\x7f", b"\xff\xff\xff\xff", bytes(4), b" 2000000000 ", b"-", b"nan "])
    | st.binary(max_size=4),
)
def test_an_altered_model_is_an_error_or_usable(data, random, patch):
    at = random.randrange(len(data))
    tracemalloc.start()
    try:
        model = read(data[:at] + patch + data[at + random.choice([1, len(patch)]) :])
    except InputError as error:
        assert str(error).startswith("model: ")
    else:
        for pdf in model.pdfs_along(np.arange(1, len(model.transition_pdfs))):
            assert np.isfinite(model.pdfs[pdf].log_likelihoods(np.ones((1, 3)))).all()
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 1 << 24


@pytest.mark.parametrize("form", ["ark", "ark,t"])
def test_alignments(form):
    alignments = {"a": [3, 1, 70000], "empty": [], "b": [5]}
    write_table(f"{form}:ali", alignments, kaldi_native_io.Int32VectorWriter)
    assert {key: load().tolist() for key, load in open_table("ark:ali", read_integers)} == alignments
    write_table(f"{form}:feats", {"a": np.ones((2, 2), "f")})
    with pytest.raises(InputError, match="table of alignments"):
        open_table("ark:feats", read_integers).get("a")
    with pytest.raises(InputError, match="transition id 70000, but the model's run from 1 to 11"):
        read(FILES[0]).pdfs_along(alignments["a"])
