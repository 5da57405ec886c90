import re
from itertools import product
from pathlib import Path

import kaldi_native_io
import numpy as np
import pytest

from egs.kaldi import kaldi_program
from kaldi_robust import Fbank, Mfcc, Plp, add_deltas
from kaldi_robust.io.models import read_model, read_ubm
from kaldi_robust.io.tables.warps import read_warps
from kaldi_robust.models.gmm import DiagGmm
from kaldi_robust.papers.warp.estimate import estimate_warp
from tests.kaldi_models import encode, gmm_pieces, model_bytes, random_gmm, transition_pieces
from tests.support import assert_tables_close, needs_kaldi, read_table, run, shell, write_table

BPT = Mfcc(warp_type="bpt")
# The models here are random, so these tests of the arithmetic keep every warp.
GRID = {"search": "grid", "grid_points": 5, "check_warps": False}
GRID_FLAGS = ["--search=grid", "--grid-points=5", "--check-warps=false"]


@pytest.fixture
def paths(data):
    """Three hypotheses for each utterance, in the files `ali` (the first) and `nbest`; and `mdl` and `ubm`."""
    Path("mdl").write_bytes(model_bytes([random_gmm(seed, 39) for seed in range(4)]))
    Path("ubm").write_bytes(encode(gmm_pieces(*random_gmm(0, 39)), True))
    rng = np.random.default_rng(0)
    paths = {key: rng.integers(1, 12, (3, BPT.num_frames(len(samples)))).tolist() for key, samples in data.items()}
    write_table("ark:ali", {key: each[0] for key, each in paths.items()}, kaldi_native_io.Int32VectorWriter)
    nbest = {f"{key}-{n + 1}": path for key, each in paths.items() for n, path in enumerate(each)}
    write_table("ark:nbest", nbest, kaldi_native_io.Int32VectorWriter)
    return paths


def test_an_nbest_estimate_feeds_the_extractor(data, paths):
    Path("costs").write_text("".join(f"{key}-{n} {9000 * (n != 2)}\n" for key in data for n in (1, 2, 3)))
    words = ["--spk2utt=ark:spk2utt", "--lm-costs=ark:costs", "--max-evaluations=20", "mdl", "scp:wav.scp"]
    assert "Done 4 out of 4" in run("gmm-est-warp", *words, "ark:cat nbest |", "ark,t:warps").log
    run(
        "compute-mfcc-feats", "--warp-type=bpt", "--warp-map=ark:warps", "--utt2spk=ark:utt2spk", "scp:wav.scp", "ark:f"
    )
    expected, second = {}, {key: each[1] for key, each in paths.items()}
    for speaker in "ab":
        own = {key: samples for key, samples in data.items() if key[0] == speaker}
        warp = estimate_warp(read_model("mdl"), BPT, own, second, max_evaluations=20).warp
        assert warp != (0, 1)
        expected |= {key: BPT.warped(warp)(samples, key=key) for key, samples in own.items()}
    assert_tables_close(read_table("ark:f"), expected)


def test_a_ubm_by_utterance(data, paths):
    run("gmm-global-est-warp", "--warp-type=blt", *GRID_FLAGS, "ubm", "scp:wav.scp", "ark:warps")
    expected = {k: estimate_warp(read_ubm("ubm"), Mfcc(warp_type="blt"), {k: data[k]}, **GRID).warp for k in data}
    assert read_warps("ark:warps", "blt") == expected
    on_edge = [key for key, (alpha,) in expected.items() if abs(alpha) == 0.2]
    log = run("gmm-global-est-warp", "--warp-type=blt", *GRID_FLAGS[:2], "ubm", "scp:wav.scp", "ark:warps").log
    assert on_edge and re.findall(r"(\w+): no warp is given, .* on the grid's edge", log) == on_edge
    assert all(read_warps("ark:warps", "blt")[key] == (0,) for key in on_edge)
    neutral = list(read_warps("ark:warps", "blt").values()).count((0,))
    assert f"{neutral} of the 4 warps are neutral; apply the warps with --warp-type=blt" in log


@pytest.mark.parametrize(
    ("flags", "extractor"),
    [("--feature-type=fbank --num-mel-bins=13", Fbank(num_mel_bins=13)), ("--feature-type=plp", Plp())],
)
@pytest.mark.parametrize("model", ["mdl", "ubm"])
def test_other_features_get_the_likeliest_warp_of_the_grid(data, paths, flags, extractor, model):
    """The twin extracts anew under each warp, and scores frame by frame."""
    Path("conf").write_text("\n".join(flags.split()))
    program, alignments = ("gmm-est-warp", ["ark:ali"]) if model == "mdl" else ("gmm-global-est-warp", [])
    log = run(program, "--config=conf", "--jacobian=false", *GRID_FLAGS, model, "scp:wav.scp", *alignments, "ark:w").log
    hmm, ubm, gains = read_model("mdl"), read_ubm("ubm"), []

    def score(key, warp):
        feats = extractor.warped(warp, "bpt")(data[key], key=key)
        feats = add_deltas(feats - feats.mean(axis=0))
        if model == "ubm":
            return ubm.log_likelihoods(feats)
        likes = np.array([pdf.log_likelihoods(feats) for pdf in hmm.pdfs])
        return likes[hmm.pdfs_along(paths[key][0]), range(len(feats))]

    grid = list(product([-0.2, -0.1, 0, 0.1, 0.2], [0.8, 0.9, 1, 1.1, 1.2]))
    for key, found in read_warps("ark:w", "bpt").items():
        assert found == pytest.approx(max(grid, key=lambda warp: score(key, warp).sum()))
        gains.extend(score(key, found) - score(key, (0, 1)))
    assert float(re.search(r"log-likelihood is (\S+)", log)[1]) == pytest.approx(np.mean(gains), abs=1e-3)
    assert np.mean(gains) > 0.01


def test_bad_alignments_cost_their_utterance_only(data, paths):
    bad = {"a1": paths["a1"][0], "a2": paths["a2"][0][1:], "b1": [99] * len(paths["b1"][0])}
    write_table("ark:bad", bad, kaldi_native_io.Int32VectorWriter)
    log = run("gmm-est-warp", *GRID_FLAGS, "--spk2utt=ark:spk2utt", "mdl", "scp:wav.scp", "ark:bad", "ark:warps").log
    alone = estimate_warp(read_model("mdl"), BPT, {"a1": data["a1"]}, bad, **GRID).warp
    assert read_warps("ark:warps", "bpt") == {"a": alone, "b": (0, 1)}
    assert "Skipping a2: its alignment has 127 frames but its audio has 128" in log
    assert "transition id 99" in log and "no entry for 'b2'" in log
    assert "b: no warp is given, since there are no usable frames" in log and "Done 1 out of 4" in log


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("--num-ceps=12 mdl", 255, "the model has 39 dimensions, but 12 features with --delta-order=2 make 36"),
        ("--feature-type=fbank mdl", 255, "the model has 39 dimensions, but 23 features with --delta-order=2 make 69"),
        ("--feature-type=fbank --num-ceps=13 mdl", 1, "there is no option --num-ceps"),
        ("--feature-type=pncc mdl", 1, "one of mfcc, fbank, plp"),
        ("nnet", 255, "this is a neural model"),
        ("--lda-matrix=mat mdl", 255, "91 columns, but 13 features with --left-context=4"),
        ("--left-context=3 mdl", 1, "--left-context has no effect without --lda-matrix"),
        ("--warp=1,1 mdl", 1, "|alpha| < 1"),
    ],
)
def test_what_does_not_fit_is_refused_before_any_output(paths, words, status, message):
    Path("nnet").write_bytes(encode([*transition_pieces(True), "<Nnet3>"], True))
    Path("mat").write_bytes(encode([np.ones((39, 91))], True))
    assert message in run("gmm-est-warp", *words.split(), "scp:wav.scp", "ark:ali", "ark:warps", status=status).log
    assert not Path("warps").exists()


@pytest.mark.parametrize("affine", [False, True])
def test_splicing_and_an_lda_matrix(data, affine):
    matrix, ubm = np.random.default_rng(0).normal(0, 0.1, (7, 52 + affine)), DiagGmm(*random_gmm(0, 7))
    options = {"left_context": 2, "right_context": 1, "norm_means": False, "jacobian": False, "max_evaluations": 3}
    score = estimate_warp(ubm, BPT, {"a1": data["a1"]}, lda_matrix=matrix, check_warps=False, **options).path[0, -1]
    padded = np.pad(BPT(data["a1"], key="a1"), ((2, 1), (0, 0)), mode="edge")
    spliced = np.hstack([padded[n : n + 118] for n in range(4)] + [np.ones((118, int(affine)))])
    assert score == pytest.approx(ubm.log_likelihoods(spliced @ matrix.T).mean(), rel=1e-5)


@needs_kaldi
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("", "add-deltas"),
        (
            "--lda-matrix=mat --left-context=3 --right-context=2",
            "splice-feats --left-context=3 --right-context=2 ark:- ark:- | transform-feats mat",
        ),
    ],
)
def test_the_gain_is_what_kaldis_own_pipeline_gives(data, paths, ours, theirs):
    Path("mat").write_bytes(encode([np.random.default_rng(0).normal(0, 0.3, (39, 79))], True))
    flags = ["--warp-type=kaldi", "--dither=0", "--jacobian=false", "--norm-vars", "--spk2utt=ark:spk2utt"]
    flags.append("--check-warps=false")
    log = run("gmm-est-warp", *flags, *ours.split(), "mdl", "scp:wav.scp", "ark:ali", "ark,t:warps").log

    def likelihood(warping):
        shell(
            f"{kaldi_program('compute-mfcc-feats')} --dither=0 {warping} scp:wav.scp ark:f && "
            "compute-cmvn-stats --spk2utt=ark:spk2utt ark:f ark:cmvn && "
            f"apply-cmvn --norm-vars --utt2spk=ark:utt2spk ark:cmvn ark:f ark:- | {theirs} ark:- ark:- | "
            "gmm-compute-likes mdl ark:- ark:likes && ali-to-pdf mdl ark:ali ark:pdfs"
        )
        likes, pdfs = read_table("ark:likes"), read_table("ark:pdfs", kaldi_native_io.SequentialInt32VectorReader)
        return np.concatenate([likes[key][range(len(pdfs[key])), pdfs[key]] for key in data]).mean(dtype=float)

    gain = likelihood("--vtln-map=ark:warps --utt2spk=ark:utt2spk") - likelihood("")
    assert gain > 0.01
    assert float(re.search(r"log-likelihood is (\S+)", log)[1]) == pytest.approx(gain, abs=1e-3)
