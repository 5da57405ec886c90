import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.signal import resample_poly

from egs.experiments.warping.accuracy import recovery_errors
from kaldi_robust import (
    Fbank,
    InputError,
    InputWarning,
    Mfcc,
    Plp,
    Spectrogram,
    add_deltas,
    apply_cmvn,
    cmvn_stats,
    read_audio,
)
from kaldi_robust.dsp.warping import WARP_TYPES, neutral_warp
from kaldi_robust.io.models import read_model, read_ubm
from kaldi_robust.io.tables.alignments import read_alignments
from kaldi_robust.models.gmm import DiagGmm
from kaldi_robust.models.gmm_scoring import PackedGmms
from kaldi_robust.papers.warp.estimate import estimate_warp, log_jacobian
from kaldi_robust.papers.warp.search import SearchOptions, search_warp
from tests.kaldi_models import model_bytes, random_gmm
from tests.support import SHARED, needs_shared, speech

CMN = SHARED / "data/kaldi/cmn"
BPT = Mfcc(use_energy=False, warp_type="bpt")
SIGNALS = {"long": speech(90000, seed=1), "one frame": speech(400, seed=2), "short": speech(4000, seed=3)}


@pytest.fixture
def model(tmp_path):
    (tmp_path / "mdl").write_bytes(model_bytes([random_gmm(seed, 39, 1 + 7 * seed) for seed in range(4)]))
    return read_model("mdl")


def random_paths(count, seed=0):
    rng = np.random.default_rng(seed)
    return {key: rng.integers(1, 12, (count, BPT.num_frames(len(samples)))) for key, samples in SIGNALS.items()}


def plain_features(extractor, norm_means=True, norm_vars=False, delta_order=2, delta_window=2):
    feats = [extractor(samples, key=key) for key, samples in SIGNALS.items()]
    if norm_means:
        feats = [apply_cmvn(each, sum(map(cmvn_stats, feats)), norm_vars=norm_vars) for each in feats]
    return [add_deltas(each, order=delta_order, window=delta_window) for each in feats]


@given(st.integers(1, 41), st.lists(st.integers(1, 40), min_size=1, max_size=4), st.sampled_from([0.1, 3, 1000]))
def test_packed_mixtures_score_as_plain_ones(dim, sizes, spread):
    gmms = [DiagGmm(*random_gmm(seed, dim, size)) for seed, size in enumerate(sizes)]
    rng = np.random.default_rng(dim)
    feats = rng.normal(0, spread, (9, dim)).astype("f")
    frames, which = rng.integers(0, [9, len(gmms)], (30, 2)).T.copy()
    expected = np.array([gmm.log_likelihoods(feats) for gmm in gmms])[which, frames]
    np.testing.assert_allclose(PackedGmms(gmms).log_likelihoods(feats, frames, which), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("extractor", "options"),
    [
        (BPT, {}),
        (Mfcc(warp_type="eide", subtract_mean=True), {"norm_means": False}),
        (Plp(warp_type="kaldi"), {"norm_vars": True, "delta_window": 3}),
        (Fbank(warp_type="blt"), {"delta_order": 0}),
    ],
)
def test_every_score_is_that_of_the_plain_pipeline(extractor, options):
    ubm = DiagGmm(*random_gmm(0, plain_features(extractor, **options)[0].shape[1], 20))
    path = estimate_warp(ubm, extractor, SIGNALS, jacobian=False, max_evaluations=5, check_warps=False, **options).path
    assert len(path) >= 4
    for *warp, score in path:
        feats = np.concatenate(plain_features(extractor.warped(warp), **options))
        assert score == pytest.approx(ubm.log_likelihoods(feats).mean(), rel=1e-5)


@pytest.mark.parametrize(("count", "cost_spread"), [(1, 0), (5, 0), (5, 1000)])
def test_the_best_hypothesis_of_each_utterance_counts(model, count, cost_spread):
    paths = random_paths(count)
    costs = {key: cost_spread * np.random.default_rng(len(key)).permutation(count) for key in paths}
    given = {key: each[0] for key, each in paths.items()} if count == 1 else paths
    estimate = estimate_warp(model, BPT, SIGNALS, given, lm_costs=costs if cost_spread else None, max_evaluations=3)
    for *warp, score in estimate.path:
        utterances, total = plain_features(BPT.warped(warp)), 0
        for key, feats in zip(SIGNALS, utterances, strict=True):
            scores = np.array([pdf.log_likelihoods(feats) for pdf in model.pdfs])
            total += max(scores[model.transition_pdfs[paths[key]], range(len(feats))].sum(axis=1) - costs[key] / 0.1)
        feats = np.concatenate(utterances)
        assert score == pytest.approx(total / len(feats) + log_jacobian(feats), rel=1e-5)


def test_the_jacobian_of_a_linear_map_is_its_determinant():
    rng = np.random.default_rng(0)
    feats, matrix = rng.normal(5, 1, (20000, 6)).astype("f"), (2 * np.eye(6) + rng.normal(0, 0.3, (6, 6))).astype("f")
    assert log_jacobian(feats @ matrix) - log_jacobian(feats) == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-3)
    assert log_jacobian(2 * feats[:3]) - log_jacobian(feats[:3]) == pytest.approx(6 * np.log(2), abs=1e-3)


def test_only_the_first_frames_are_used(model):
    paths, cut = random_paths(2), {"long": SIGNALS["long"][: 400 + 160 * 499]}
    capped = estimate_warp(model, BPT, SIGNALS, paths, max_frames=500, max_evaluations=4)
    alone = estimate_warp(model, BPT, cut, {"long": paths["long"][:, :500]}, max_evaluations=4)
    np.testing.assert_allclose(capped.path, alone.path, rtol=1e-7)


@pytest.mark.parametrize("search", ["nelder-mead", "grid"])
@pytest.mark.parametrize("warp_type", WARP_TYPES)
def test_both_searches_find_a_peak(warp_type, search):
    peak = np.add(neutral_warp(warp_type), [0.12, -0.06][: len(neutral_warp(warp_type))])
    options = SearchOptions(search=search, grid_points=21)
    found = search_warp(lambda e: -np.square(e.warp_parameters - peak).sum(), Mfcc(warp_type=warp_type), options)
    np.testing.assert_allclose(found.warp, peak, atol=1e-3)
    assert found.gain == pytest.approx(np.square(peak - neutral_warp(warp_type)).sum(), abs=1e-5)
    assert len(found.path) == 21 ** len(peak) if search == "grid" else len(found.path) <= 50


def test_the_papers_search_is_plain_nelder_mead_from_the_neutral_warp():
    def cost(warp):
        return np.square((np.array(warp) - (0.13, 1.21)) * (3, 1)).sum()

    tried, simplex = [], [(0, 1), (0.1, 1), (0, 1.1)]
    settings = {"initial_simplex": simplex, "maxfev": 20}
    minimize(lambda x: tried.append(tuple(x.round(5))) or cost(x), (0, 1), method="Nelder-Mead", options=settings)
    found = search_warp(lambda e: -cost(e.warp_parameters), BPT, SearchOptions(search="paper", max_evaluations=20))
    np.testing.assert_allclose(found.path[:, :2], list(dict.fromkeys(tried)), atol=1e-4)


def test_a_lesser_peak_near_the_start_does_not_hold_the_search():
    def two_peaks(extractor):
        near, far = (np.square(np.subtract(extractor.warp_parameters, at)).sum() for at in [(0, 1), (0.24, 1.03)])
        return max(-30 * near, 0.2 - 30 * far)

    np.testing.assert_allclose(search_warp(two_peaks, BPT, SearchOptions()).warp, (0.24, 1.03), atol=0.01)


@given(st.integers(3, 60), st.sampled_from(["bpt", "linear"]))
def test_a_search_keeps_to_its_evaluations(most, warp_type):
    rng, options = np.random.default_rng(most), SearchOptions(max_evaluations=most)
    assert 3 <= len(search_warp(lambda _: rng.normal(), Mfcc(warp_type=warp_type), options).path) <= most


def test_a_search_stays_among_usable_warps_and_keeps_its_start_on_a_tie():
    runaway = search_warp(lambda e: e.warp_parameters[0], BPT, SearchOptions())
    assert runaway.warp[0] > 0.5 and BPT.warped(runaway.warp) and np.isneginf(runaway.path[:, -1]).any()
    assert search_warp(lambda _: 0, BPT.warped((0.1, 0.9)), SearchOptions()).warp == (0.1, 0.9)


def test_options_that_allow_no_warp_are_an_error():
    with pytest.raises(InputError, match="vtln_low=100"):
        search_warp(lambda _: 0, Mfcc(low_freq=200), SearchOptions())


@pytest.mark.parametrize("utterances", [{}, {"a": speech(399)}, {"a": np.zeros(9000, np.int16)}])
def test_no_usable_frames_give_the_identity(utterances):
    with pytest.warns(InputWarning) as caught:
        assert estimate_warp(DiagGmm(*random_gmm(0, 39)), BPT, utterances).warp == (0, 1)
    assert "no usable frames" in str(caught[-1].message)


def test_one_frame_says_nothing_once_its_mean_is_gone():
    ubm = DiagGmm(*random_gmm(0, 39))
    assert estimate_warp(ubm, BPT, {"a": speech(400)}, norm_vars=True, check_warps=False).warp == (0, 1)


def test_wrong_calls_say_why(model):
    for arguments, message in [
        ((model, BPT, SIGNALS), "needs alignments"),
        ((model.pdfs[0], BPT, SIGNALS, {}), "takes none"),
        ((model, Spectrogram(), SIGNALS, {}), "no mel filters"),
        ((model, Mfcc(num_ceps=12), SIGNALS, {}), "has 39 dimensions, but 12 features .* make 36"),
        (("final.mdl", BPT, SIGNALS, {}), "read_model"),
        ((model.pdfs[0], BPT, speech()), "map keys to samples"),
    ]:
        with pytest.raises(InputError, match=message):
            estimate_warp(*arguments)


@pytest.fixture(scope="module")
def speakers():
    """Six utterances by each of the first five test speakers, and their first-pass alignments."""
    alignments = read_alignments(f"ark:gunzip -c {CMN}/first_pass_clean.ali.gz |")
    speakers = {}
    for key in alignments:
        name, sentence, _ = key.split("-")
        if len(speakers.setdefault(name, {})) < 6:
            speakers[name][key] = read_audio(next(SHARED.glob(f"data/an4/*/*/{name}/{sentence}-{name}-b.*")))[0]
    return list(speakers.values())[:5], alignments


@needs_shared
def test_a_known_warp_of_real_speech_is_recovered(speakers):
    """The warp moves frequencies by up to 17%. One speaker, fjlp, has a flat likelihood and is missed by 9%."""
    model = read_model(CMN / "final.mdl")
    errors = [recovery_errors(model, signals, speakers[1], [(0.12, 0.95)]) for signals in speakers[0]]
    assert np.median(errors) < 0.02 and np.sum(np.array(errors) < 0.03) >= 4


@needs_shared
@pytest.mark.parametrize("percent", [90, 115])
def test_a_change_of_speed_is_recovered_against_the_ubm(speakers, percent):
    ubm, mfcc = read_ubm(CMN / "final.dubm"), Mfcc(use_energy=False, warp_type="linear")
    ratios = []
    for signals in speakers[0]:
        faster = {key: resample_poly(samples.astype("f"), 100, percent) for key, samples in signals.items()}
        own, found = (estimate_warp(ubm, mfcc, each, full_scale=32768).warp[0] for each in (signals, faster))
        ratios.append(own / found)
    assert np.median(np.abs(np.array(ratios) - percent / 100)) < 0.02
