"""Wrong uses of histogram and channel equalisation, and the hard right uses that must not be taken for them."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import kaldi_robust as kr
from kaldi_robust.papers.heq.centring import centred
from kaldi_robust.papers.traits import Traits
from tests.support import ROOT, SHARED, needs_shared, read_table, real_speaker, run, write_table

MFCC = kr.Mfcc(use_energy=False)
EXTRACTORS = {
    "mfcc": MFCC,
    "energy": kr.Mfcc(),
    "plp": kr.Plp(),
    "mlpcc": kr.Mlpcc(),
    "bank13": kr.Fbank(num_mel_bins=13),
    "bank39": kr.Fbank(num_mel_bins=39),
    "cepstra39": kr.Mfcc(use_energy=False, num_mel_bins=40, num_ceps=39),
    "deltas": lambda samples, **scale: kr.add_deltas(MFCC(samples, **scale)),
    "cmvn": lambda samples, **scale: kr.apply_cmvn(MFCC(samples, **scale), norm_vars=True),
}
CONDITIONS = {
    "clean": lambda x: x,
    "noise": lambda x: x + np.random.default_rng(0).normal(0, x.std(), len(x)),
    "narrow": lambda x: signal.sosfilt(signal.butter(4, [500, 2200], "band", fs=16000, output="sos"), x),
    "quiet": lambda x: x / 30,
    "zeros": lambda x: np.pad(x, 16000),
    "tone": lambda x: np.r_[8000 * np.sin(np.arange(24000) * 2 * np.pi * 425 / 16000), x],
}


@cache
def corpus(kind="mfcc", condition="clean"):
    recordings = (CONDITIONS[condition](samples.astype(float)) for samples in real_speaker().values())
    return [EXTRACTORS[kind](samples, full_scale=32768) for samples in recordings]


def spoken(kind="mfcc", condition="clean"):
    return np.vstack(corpus(kind, condition))


def target_of(kind="mfcc"):
    return kr.HeqStats.estimate(centred(corpus(kind), deltas=kind == "deltas"))


def slid(feats, *stats, cuts=(), **options):
    stream = kr.SlidingHeq(*stats, **options)
    return np.vstack([*filter(len, map(stream.process, np.split(feats, cuts))), stream.finish()])


def frame_by_frame(feats, *stats, **options):
    return slid(feats, *stats, cuts=range(1, len(feats)), **options)


FORMS = {
    "plain": kr.apply_heq,
    "blend": lambda *args, **options: kr.apply_heq(*args, blend=True, **options),
    "polynomial": lambda *args, **options: kr.apply_heq(*args, poly_order=7, **options),
    "window": slid,
}
OTHER_KINDS = [
    ("mfcc", "bank13", "are a filter bank"),
    ("bank13", "mfcc", "are not a filter bank"),
    ("bank39", "cepstra39", "are not a filter bank"),
    ("mfcc", "plp", "times as much"),
    ("plp", "mfcc", "times as much"),
    ("mfcc", "mlpcc", "times as much"),
    ("mlpcc", "mfcc", "times as much"),
    ("deltas", "cepstra39", "no deltas"),
    ("deltas", "bank39", "no deltas"),
]


@given(st.integers(0, 99), st.integers(8, 42))
def test_traits_are_the_moments_of_the_frames_and_add_up(seed, dim):
    rng = np.random.default_rng(seed)
    parts = [rng.normal(3, 2, (frames, dim)).cumsum(axis=1).astype("f") for frames in [40, *rng.integers(1, 60, 4)]]
    traits = Traits.of(parts[:2], dim) + Traits.of(parts[2:], dim)
    inner = np.vstack([part[2:-2] for part in parts]).astype(float)
    neighbours = np.sort(np.diagonal(np.corrcoef(inner.T), 1))
    assert traits.frames == len(inner)
    np.testing.assert_allclose([traits.mean, traits.variance], [inner.mean(axis=0), inner.var(axis=0)])
    np.testing.assert_allclose(traits.band_correlation, neighbours[len(neighbours) // 4])


@given(st.integers(0, 99), st.integers(4, 40), st.sampled_from([1, 2]))
def test_deltas_are_found_whatever_the_statics(seed, statics, order):
    walk = np.random.default_rng(seed).normal(0, 1, (200, statics * (order + 1))).cumsum(axis=0).astype("f")
    traits = Traits.of([kr.add_deltas(walk[:, :statics], order=order)], walk.shape[1])
    assert traits.delta_correlation(order + 1) == pytest.approx(1, abs=1e-4) and traits.static_dim == statics
    assert not Traits.of([walk], walk.shape[1]).has_deltas


@given(st.integers(0, 99), st.integers(20, 400), st.integers(8, 40))
def test_independent_tokens_are_equalised_as_in_the_paper(seed, count, dim):
    tokens = np.random.default_rng(seed).gamma(2, size=(count, dim))
    np.testing.assert_array_equal(kr.apply_heq(tokens), kr.apply_heq(tokens, safeguards=False))


@pytest.mark.parametrize("form", FORMS)
def test_noise_alone_lies_at_the_low_end_of_a_gaussian(form):
    feats = MFCC(np.random.default_rng(0).normal(0, 300, 15000).astype(np.int16))
    with pytest.warns(kr.InputWarning, match="show no speech"):
        result = FORMS[form](feats, sigma=1)
    assert -1.65 < result[:, 0].min() < result[:, 0].max() < -0.84  # the 5th and the 20th percentile
    assert np.abs(result[:, 1:]).max() < 0.525  # the 70th


def test_cepstra_that_move_together_are_no_filter_bank():
    together = np.random.default_rng(0).normal(0, 5, (200, 1)) + np.zeros(40)
    assert kr.SilenceStats.estimate(together + 15).layout.columns == 40
    assert kr.SilenceStats.estimate(together + np.r_[90, np.full(39, -5)]).layout.columns == 1


def test_version_2_opens_and_merges_with_version_1():
    new, old = (kr.load_stats(ROOT / f"tests/formats/heq-{version}.txt", kr.HeqStats) for version in (2, 1))
    assert (new.count, new.traits.frames, new.traits.mean.tolist()) == (6, 2, [6.5, -2.5])
    assert old.traits is None and new.merge(old).traits is None and new.merge(new).traits.frames == 4
    Path("damaged").write_text((ROOT / "tests/formats/heq-2.txt").read_text().replace(" 97 ", " -97 "))
    with pytest.raises(kr.InputError, match="traits"):
        kr.load_stats("damaged", kr.HeqStats)


@needs_shared
class TestOnSpeech:
    @pytest.mark.parametrize(("trained", "given", "message"), [*OTHER_KINDS, ("cepstra39", "deltas", "have deltas")])
    def test_a_target_of_other_features_is_refused(self, trained, given, message):
        target = target_of(trained)
        for equalize in (*FORMS.values(), frame_by_frame):
            with pytest.raises(kr.InputError, match=message):
                equalize(spoken(given), target=target)
        assert kr.apply_heq(spoken(given), target=target, safeguards=False).shape == spoken(given).shape

    @pytest.mark.parametrize(
        ("trained", "given", "message"),
        [
            *OTHER_KINDS,
            ("mfcc", "cmvn", "times as much"),
            ("mfcc", "energy", "a log energy, but"),
            ("energy", "mfcc", "C0, but"),
        ],
    )
    def test_silence_statistics_of_other_features_are_refused(self, trained, given, message):
        stats = kr.SilenceStats.estimate(corpus(trained))
        line = kr.ChannelEq(stats)
        for equalize in (line, line.process):
            with pytest.raises(kr.InputError, match=message):
                equalize(spoken(given))
        np.testing.assert_array_equal(line(spoken(trained)), kr.apply_channel_eq(spoken(trained), stats))

    @pytest.mark.parametrize("kind", ["mfcc", "energy", "plp", "bank39", "cepstra39", "deltas"])
    @pytest.mark.parametrize("condition", CONDITIONS)
    def test_hard_mismatch_is_no_wrong_use(self, kind, condition):
        target = target_of(kind)
        silence = kr.SilenceStats.estimate(corpus(kind))
        speaker = kr.HeqStats.estimate(corpus(kind, condition))
        for feats in corpus(kind, condition)[:4]:
            for equalize in (kr.apply_heq, slid):
                expected = equalize(feats, speaker, target=target, safeguards=False)
                np.testing.assert_array_equal(equalize(feats, speaker, target=target), expected)
            expected = kr.apply_channel_eq(feats, silence, safeguards=False)
            np.testing.assert_array_equal(kr.apply_channel_eq(feats, silence), expected)

    @pytest.mark.parametrize(("trained", "given"), [("mfcc", "cmvn"), ("cmvn", "mfcc")])
    def test_variance_normalisation_on_one_side_is_no_wrong_use(self, trained, given):
        result = kr.apply_heq(spoken(given), target=target_of(trained))
        np.testing.assert_allclose(result.std(axis=0), spoken(trained).std(axis=0), rtol=0.02)

    @pytest.mark.parametrize("form", ["plain", "blend", "polynomial"])
    @pytest.mark.parametrize(("described", "given"), [("mfcc", "energy"), ("cmvn", "mfcc"), ("mfcc", "cmvn")])
    def test_statistics_of_other_input_are_passed_over(self, form, described, given):
        feats = spoken(given)
        target = target_of()
        with pytest.warns(kr.InputWarning, match="by their own histogram"):
            result = FORMS[form](feats, kr.HeqStats.estimate(corpus(described)), target=target)
        np.testing.assert_array_equal(result, FORMS[form](feats, target=target))

    @pytest.mark.parametrize(("samples", "message"), [(8000, "more frames than"), (96000, "hold speech")])
    def test_statistics_of_a_pause_are_passed_over(self, samples, message):
        pause = MFCC(np.random.default_rng(0).normal(0, 30, samples), full_scale=32768)
        with pytest.warns(kr.InputWarning, match=message):
            np.testing.assert_array_equal(kr.apply_heq(spoken(), kr.HeqStats.estimate(pause)), kr.apply_heq(spoken()))

    def test_statistics_from_before_variance_normalisation_are_passed_over(self):
        with pytest.warns(kr.InputWarning, match="vary far less"):
            result = kr.apply_heq(spoken("cmvn"), target_of())
        np.testing.assert_allclose(result.std(axis=0), 0.2, rtol=0.02)

    @given(st.lists(st.integers(0, 400), max_size=6))
    def test_a_stream_passes_over_them_however_it_is_cut(self, cuts):
        feats = spoken()[:400]
        target = target_of()
        with pytest.warns(kr.InputWarning, match="by their own histogram"):
            result = slid(feats, target, target=target, cuts=sorted(cuts))
        np.testing.assert_array_equal(result, slid(feats, target=target))

    def test_a_stream_takes_them_up_again_once_they_fit(self):
        stats = kr.HeqStats.estimate(corpus())
        feats = np.r_[spoken()[:100] - 200, spoken()[:200]]
        with pytest.warns(kr.InputWarning, match="by their own histogram"):
            result = slid(feats, stats)
        np.testing.assert_array_equal(result[:149], slid(feats)[:149])
        np.testing.assert_array_equal(result[149:], slid(feats, stats, safeguards=False)[149:])

    @pytest.mark.parametrize("form", FORMS)
    def test_a_target_in_the_place_of_the_statistics_is_refused(self, form):
        with pytest.raises(kr.InputError, match="give that file as target"):
            FORMS[form](spoken(), target_of())

    @pytest.mark.parametrize("form", FORMS)
    @pytest.mark.parametrize(("kind", "energies"), [("deltas", 1), ("bank39", 39)])
    def test_noise_alone_becomes_the_targets_silence(self, form, kind, energies):
        feats = EXTRACTORS[kind](np.random.default_rng(1).normal(0, 300, 16000), full_scale=32768)
        training = np.vstack(centred(corpus(kind), deltas=kind == "deltas"))
        with pytest.warns(kr.InputWarning, match="show no speech"):
            result = FORMS[form](feats, target=target_of(kind))
        assert (result.max(axis=0) < np.quantile(training, 0.21, axis=0))[:energies].all()
        assert (result.min(axis=0) > np.quantile(training, 0.04, axis=0)).all()

    def test_noise_alone_is_not_blended_into_its_speakers_map(self):
        pause = MFCC(np.random.default_rng(1).normal(0, 30, 48000), full_scale=32768)
        speaker = kr.HeqStats.estimate([*corpus(), pause])
        np.testing.assert_array_equal(kr.apply_heq(pause, speaker, blend=True), kr.apply_heq(pause, speaker))

    @pytest.mark.parametrize("form", FORMS)
    @pytest.mark.parametrize("frames", [1, 12])
    def test_a_few_frames_are_only_moved_to_the_targets_mean(self, form, frames):
        feats = spoken("deltas")[60 : 60 + frames]
        expected = np.c_[feats[:, :13] - feats[:, :13].mean(axis=0), feats[:, 13:]]
        with pytest.warns(kr.InputWarning, match="too few for a histogram"):
            np.testing.assert_allclose(FORMS[form](feats, target=target_of("deltas")), expected, atol=0.5)

    def test_a_few_frames_keep_their_channel_but_count_toward_the_estimate(self):
        stats = kr.SilenceStats.estimate(corpus())
        feats = spoken()[60:72]
        line, unguarded = kr.ChannelEq(stats), kr.ChannelEq(stats, safeguards=False)
        with pytest.warns(kr.InputWarning, match="12 frames are too few"):
            np.testing.assert_array_equal(line(feats), feats)
        assert not line.bias.any() and (unguarded(feats) != feats).all()
        np.testing.assert_array_equal(line(feats), unguarded(feats))

    def test_a_few_frames_far_from_the_models_level_are_still_moved(self):
        stats = kr.SilenceStats.estimate(centred(corpus(), deltas=False))
        assert abs(kr.apply_channel_eq(spoken()[60:72], stats)[:, 0].mean()) < spoken()[60:72, 0].mean() / 2

    @pytest.mark.parametrize(("factor", "bound"), [(3, 0), (0.5, 1)])
    def test_an_alpha_on_its_bound_stays_between_none_and_all_of_the_distortion(self, factor, bound):
        stats = kr.SilenceStats.estimate(corpus())
        feats = spoken() + 20 * np.eye(13)[0] * (1 if bound else -0.5)
        feats[:6] = stats.mean + factor * 20 * np.eye(13)[0]
        line = kr.ChannelEq(stats, alpha="tied", silence="first")
        line.process(feats[:6])
        line.process(feats[6:])
        assert line.bias[0] / (-20 * factor) == pytest.approx(bound, abs=0.02)

    def test_training_statistics_of_a_few_frames_are_refused(self):
        with pytest.raises(kr.InputError, match="only 499 frames went into the target"):
            kr.SlidingHeq(target=kr.HeqStats.estimate(spoken()[:499]))
        with pytest.raises(kr.InputError, match="only 99 frames went into the silence statistics"):
            kr.ChannelEq(kr.SilenceStats.estimate(spoken()[:99]))

    def test_39_columns_without_deltas_are_all_static(self):
        widths = [kr.SilenceStats.estimate(corpus(kind)).static_dim for kind in ("bank39", "cepstra39", "deltas")]
        assert widths == [39, 39, 13]

    def test_loud_phones_are_no_silence(self):
        log = run(
            "gmm-silence-stats", "--silence-phones=10", SHARED / "data/kaldi/raw/final.mdl", "out", status=255
        ).log
        assert "no quieter" in log and not Path("out").exists()

    @pytest.mark.parametrize(
        ("words", "given", "message"),
        [
            ("apply-heq --target=target", "plp", "times as much"),
            ("apply-heq --target=target --utt2spk=ark:utt2spk", "bank13", "a filter bank"),
            ("apply-heq --target=target --window=500", "bank13", "a filter bank"),
            ("apply-heq --target=target --utt2spk=ark:utt2spk", "deltas", "39 dimensions but the target has 13"),
            ("apply-heq target", "mfcc", "give that file as --target"),
            ("apply-heq --add-deltas", "deltas", "drop --add-deltas"),
            ("compute-heq-stats --add-deltas", "deltas", "drop --add-deltas"),
            ("compute-silence-stats --add-deltas", "deltas", "drop --add-deltas"),
            ("apply-channel-eq silence", "plp", "times as much"),
        ],
    )
    def test_a_program_says_it_once_and_replaces_nothing(self, words, given, message):
        kr.save_stats("target", target_of())
        kr.save_stats("silence", kr.SilenceStats.estimate(corpus()))
        write_table("ark:in", {f"u{n}": feats for n, feats in enumerate(corpus(given))})
        Path("utt2spk").write_text("".join(f"{key} s\n" for key in read_table("ark:in")))
        Path("out").write_text("precious")
        log = run(*words.split(), "ark:in", "out" if "stats" in words else "ark:out", status=255).log
        assert log.count(message) == 1 and "Skipping" not in log
        assert Path("out").read_text() == "precious"


@given(frames=st.integers(0, 40), dim=st.integers(1, 50), seed=st.integers(0, 99))
def test_the_sums_of_the_traits_are_those_of_plain_numpy(frames, dim, seed):
    rng = np.random.default_rng(seed)
    feats = rng.normal(3, 2, (frames, dim)).astype(np.float32)
    feats[rng.random(frames) < 0.3] = 1  # digital silence
    expected = np.zeros((9, dim))
    compared = min(dim // 3, 13)
    x = feats.astype(np.float64)
    for t in range(2, frames - 2):
        if x[t, 0] not in (x[t - 1, 0], x[t + 1, 0]):
            far = x[t + 2] - x[t - 2]
            slope = (2 * far + x[t + 1] - x[t - 1])[:compared]
            products = slope**2, slope * x[t, dim // 2 :][:compared], slope * x[t, dim // 3 :][:compared]
            rows = [1], x[t], x[t] ** 2, (x[t] - x[t - 1]) ** 2, far**2, x[t, :-1] * x[t, 1:], *products
            expected += [np.pad(row, (0, dim - len(row))) for row in rows]
    np.testing.assert_allclose(Traits.of([feats, feats], dim).sums, 2 * expected, rtol=1e-10, atol=1e-10)
