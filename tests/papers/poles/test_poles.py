from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kaldi_robust as kr
from kaldi_robust.papers.poles.curves import identity_curves
from kaldi_robust.papers.poles.feats import normalized_mlpcc
from kaldi_robust.papers.poles.mapping import CLAMPED_RADIUS, PoleMap, move_poles
from kaldi_robust.papers.poles.mlpcc import Mlpcc
from kaldi_robust.papers.poles.normalize import PoleNormalizer, PoleOptions
from kaldi_robust.papers.poles.polar import Poles, by_frame, find_poles, predictor
from kaldi_robust.papers.poles.stats import PoleStats
from tests.predictors import an4_test_set, as_blocks, vowels
from tests.support import ROOT, needs_shared

MLPCC = Mlpcc()
MODES = ["angle", "radius", "both", "off-axis"]
PAPER = {"angle_weight": 1, "angle_frames": "all", "min_contrast": 0}
EXACT = {"angle_map": "moments", "radius_map": "piecewise"}
CLEAN = vowels(count=32)  # enough for the clean angles
IDENTITY = PoleMap(identity_curves(2), identity_curves(2))


def mapped(signals, clean=None, extractor=MLPCC, **options):
    """Every frame's angles, radii and real poles after mapping the signals as one speaker."""
    normalizer = PoleNormalizer(extractor, PoleOptions(**options), clean)
    pole_map = normalizer.map_for(PoleStats.estimate(signals, extractor))
    parts = []
    for signal in signals:
        frames, lpc, *_ = extractor.predictors(signal)
        poles, _ = move_poles(find_poles(lpc), frames, pole_map, normalizer.options.invalid_poles)
        parts.append([by_frame(part, frames) for part in poles])
    return Poles(*map(np.concatenate, zip(*parts, strict=True)))


def formants(poles):
    """Mean angles, their variances, and radius percentiles, by NumPy."""
    angles, radii = (np.where(poles.radii > 0, part, np.nan)[:, :4] for part in poles[:2])
    percentiles = np.nanpercentile(radii, np.arange(2.5, 100, 5), axis=0, method="inverted_cdf").T
    return np.nanmean(angles, 0), np.nanvar(angles, 0), percentiles


def test_statistics_match_numpy_roots():
    signal = vowels(count=20)
    frames, lpc, power, _ = MLPCC.predictors(signal)
    roots = np.array([np.roots(a) for a in by_frame(lpc, frames)])
    upper = np.zeros((frames, 5), complex)
    for row, z in zip(upper, roots, strict=True):
        row[: (z.imag > 0).sum()] = sorted(z[z.imag > 0], key=np.angle)
    means, variances, percentiles = formants(Poles(np.angle(upper), np.abs(upper), None))
    stats = PoleStats.estimate(signal)
    np.testing.assert_allclose([stats.angle_means(), stats.angle_variances()], [means, variances])
    np.testing.assert_allclose(stats.radius_percentiles, percentiles, atol=1 / 256)
    assert (stats.count, stats.mean_radius) == (frames, pytest.approx(np.abs(roots).mean()))
    level = 10 * np.log10(power.ravel()[:frames])
    assert stats.contrast == pytest.approx(np.ptp(np.percentile(level, [10, 90])), abs=0.1)
    loud = upper[level >= np.percentile(level, 60, method="inverted_cdf")]
    np.testing.assert_allclose(stats.angle_means(loud=True), formants(Poles(np.angle(loud), np.abs(loud), None))[0])


def test_merging_equals_pooling_and_passes_over_empty_audio():
    signals = [vowels(1), np.zeros(10, np.int16), vowels(2, scale=1.2)]
    first, *others = (PoleStats.estimate(signal) for signal in signals)
    merged, (means, variances, _) = first.merge(*others), formants(mapped(signals))
    np.testing.assert_allclose([merged.angle_means(), merged.angle_variances()], [means, variances])
    np.testing.assert_array_equal(merged.radius_percentiles, PoleStats.estimate(signals[::-1]).radius_percentiles)
    with pytest.raises(kr.InputError, match=r"lpc_order=12, but lpc_order=11"):
        first.merge(PoleStats.estimate(signals, Mlpcc(lpc_order=12)))
    with pytest.raises(kr.InputError, match="no utterance"):
        PoleStats.estimate([])


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("options", [{}, PAPER | {"invalid_poles": "repeat"}, PAPER | EXACT])
def test_equal_statistics_give_the_identity(mode, options):
    feats = normalized_mlpcc(CLEAN, normalize=mode, clean_stats=PoleStats.estimate(CLEAN), **options)
    np.testing.assert_allclose(feats, MLPCC(CLEAN), atol=1e-6)


def test_the_maps_are_the_papers_equations():
    clean, signals = PoleStats.estimate(CLEAN), [vowels(1, scale=1.15, noise=100)]
    stats, before = PoleStats.estimate(signals), mapped(signals)
    after = mapped(signals, clean, normalize="both", invalid_poles="keep", **PAPER)
    knots = [np.r_[0, each.angle_means(), np.pi] for each in (stats, clean)]
    np.testing.assert_allclose(after.angles, np.interp(before.angles, *knots))
    for k in range(4):
        line = np.polyfit(stats.radius_percentiles[k], clean.radius_percentiles[k], 1)
        present = before.radii[:, k] > 0
        np.testing.assert_allclose(after.radii[:, k], present * np.polyval(line, before.radii[:, k]))
    np.testing.assert_array_equal(after.radii[:, 4], before.radii[:, 4])
    np.testing.assert_array_equal(after.reals, before.reals)


def test_the_moments_map_gives_the_clean_means_and_variances():
    clean, signals = PoleStats.estimate(CLEAN), [vowels(1, scale=1.15)]
    after = mapped(signals, clean, normalize="angle", angle_map="moments", invalid_poles="keep", **PAPER)
    np.testing.assert_allclose(formants(after)[:2], [clean.angle_means(), clean.angle_variances()])


@needs_shared
def test_noisy_speech_takes_on_the_clean_means_and_percentiles():
    rng, speech = np.random.default_rng(0), an4_test_set()[::3]
    noisy = [(x + rng.normal(0, x.std() / 10**0.5, len(x))).astype(np.int16) for x in speech]
    clean = PoleStats.estimate(speech)
    before, after = (formants(mapped(noisy, clean, normalize=mode, **PAPER)) for mode in ("none", "both"))
    exact = formants(mapped(noisy, clean, normalize="both", invalid_poles="keep", **PAPER, **EXACT))
    for index, target, tolerance in ((0, clean.angle_means(), 1e-9), (2, clean.radius_percentiles, 1 / 256)):
        np.testing.assert_allclose(exact[index], target, atol=tolerance)
        # The paper's maps only come near: a bend shifts a mean, and a line cannot pass through 20 points.
        assert np.abs(after[index] - target).mean() < np.abs(before[index] - target).mean() / 3


def test_by_default_angles_move_half_way_and_not_at_all_in_noise():
    clean, signals, noisy = PoleStats.estimate(CLEAN), [vowels(1, scale=1.15)], [vowels(1, scale=1.15, noise=300)]
    before = mapped(signals).angles
    half, whole = (mapped(signals, clean, normalize="angle", **o).angles - before for o in ({}, {"angle_weight": 1}))
    assert whole[:, 1].mean() < -0.01  # higher resonances come down
    np.testing.assert_allclose(half, whole / 2, atol=1e-12)
    np.testing.assert_array_equal(mapped(noisy, clean, normalize="angle").angles, mapped(noisy).angles)


def test_off_axis_after_a_map_takes_its_radius_from_the_mapped_poles():
    signal, clean = vowels(noise=1000), PoleStats.estimate(vowels())
    options = {"normalize": "radius", "invalid_poles": "keep"}
    poles = mapped([signal], clean, **options)
    radius = (2 * poles.radii.sum() + np.abs(poles.reals).sum()) / len(poles.radii) / 11 / clean.mean_radius
    before, after = (normalized_mlpcc(signal, clean_stats=clean, then_off_axis=on, **options) for on in (False, True))
    assert abs(radius - 1) > 1e-3
    np.testing.assert_allclose(after, before * radius ** -np.arange(13), atol=1e-4)


def test_off_axis_scales_cepstrum_n_by_the_radius_to_the_minus_n():
    signal, clean = vowels(noise=1000), PoleStats.estimate(vowels())
    radius = PoleStats.estimate(signal).mean_radius / clean.mean_radius
    expected, poles = MLPCC(signal) * radius ** -np.arange(13), mapped([signal])
    valid = np.abs(np.hstack(poles[1:])).max(axis=1) < radius
    assert radius < 0.99 and 0 < valid.mean() < 1
    for options in ({"clean_stats": clean}, {"off_axis_radius": radius}):
        kept, clamped = (
            normalized_mlpcc(signal, normalize="off-axis", invalid_poles=policy, **options)
            for policy in ("keep", "clamp")
        )
        np.testing.assert_allclose(kept, expected, atol=1e-5)
        np.testing.assert_array_equal(np.abs(clamped - expected).max(axis=1) < 1e-5, valid)


@pytest.mark.parametrize(
    ("fault", "change", "clamped"),
    [
        (0, {"angle_curves": [[[1, 0]], [[1, 0.5]]]}, [1.5, np.pi - 0.001, 0.9, 0.6]),
        (1, {"radius_curves": [[[1.2, 0]], [[1, 0]]]}, [1.5, 3, CLAMPED_RADIUS, 0.6]),
        (2, {"angle_curves": [[[2.05, 0]], [[1, 0]]]}, [3.075, 3.075, 0.9, 0.6]),
        (3, {"contour": 0.8}, [1.5, 3, CLAMPED_RADIUS, 0.75]),
    ],
)
def test_each_invalid_case_is_found_and_repaired(fault, change, clamped):
    bad = np.isin(np.arange(20), [0, 15, 16, 19])[:, None]
    good_radii = np.linspace(0.3, 0.5, 20)[:, None] * [1, 1]
    rows = np.where(bad, [1.5, 3], [0.5, 2]), np.where(bad, [0.9, 0.6], good_radii), np.zeros((20, 4))
    results = {}
    for policy in ("clamp", "repeat", "keep"):
        poles, faults = move_poles(Poles(*map(as_blocks, rows)), 20, IDENTITY._replace(**change), policy)
        np.testing.assert_array_equal(faults, bad & (np.arange(4) == fault))
        results[policy] = np.hstack([by_frame(part, 20) for part in poles[:2]])
    np.testing.assert_allclose(results["clamp"][bad[:, 0]], [clamped] * 4)
    np.testing.assert_array_equal(results["clamp"][~bad[:, 0]], results["keep"][~bad[:, 0]])
    np.testing.assert_array_equal(results["repeat"], results["clamp"][[*range(15), 14, 14, 17, 18, 18]])


@given(seed=st.integers(0, 999), policy=st.sampled_from(["clamp", "repeat"]))
def test_any_map_leaves_valid_poles(seed, policy):
    rng = np.random.default_rng(seed)
    frames, lpc, *_ = MLPCC.predictors(vowels(seed, count=1))
    pole_map = PoleMap(*rng.normal([1, 0], 0.4, (2, 5, 3, 2)), rng.uniform(0.5, 1.2))
    angles, radii, reals = (by_frame(part, frames) for part in move_poles(find_poles(lpc), frames, pole_map, policy)[0])
    assert (np.diff(angles, prepend=0, append=np.pi) >= 0).all()
    assert radii.min() >= 0 and radii.max() < 1 and np.abs(reals).max() < 1


AWKWARD = {
    "silence": np.zeros(16000),
    "constant": np.full(16000, 9000),
    "tone": 32000 * np.sin(2 * np.pi * 1000 / 16000 * np.arange(16000)),
    "nyquist": np.resize([32767, -32768], 16000),
    "click": np.eye(1, 16000, 5000)[0] * 32767,
}


@pytest.mark.filterwarnings("ignore::kaldi_robust.errors.InputWarning")
@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("extractor", [MLPCC, Mlpcc(dither=0, window_type="blackman", use_energy=False)])
def test_awkward_audio_gives_finite_features_and_stable_predictors(name, extractor):
    signal, clean = AWKWARD[name].astype(np.int16), PoleStats.estimate(CLEAN, extractor)
    for mode in ["none", *MODES]:
        feats = normalized_mlpcc(signal, extractor, normalize=mode, clean_stats=clean, **PAPER)
        assert feats.shape == (99, 13) and np.isfinite(feats).all()
        poles = mapped([signal], clean, extractor, normalize=mode, **PAPER)
        lpc = by_frame(predictor(Poles(*map(as_blocks, poles))), 99)
        assert max(np.abs(np.roots(a)).max() for a in lpc[::8]) < 1


@pytest.mark.parametrize("mode", MODES)
def test_too_little_data_means_no_mapping_and_a_warning(mode):
    signal = vowels()[:4000]
    with pytest.warns(kr.InputWarning, match="24 frames with poles are under min_frames=50"):
        np.testing.assert_allclose(normalized_mlpcc(signal, normalize=mode), MLPCC(signal), atol=1e-6)
    assert normalized_mlpcc(signal[:100], normalize=mode).shape == (0, 13)
    with pytest.raises(kr.InputError, match="clean statistics have poles from 24 frames"):
        normalized_mlpcc(vowels(), normalize=mode, clean_stats=PoleStats.estimate(signal))


def test_clean_angles_need_more_speech_than_clean_radii():
    few = PoleStats.estimate(vowels())
    assert np.abs(normalized_mlpcc(CLEAN, normalize="radius", clean_stats=few) - MLPCC(CLEAN)).max() > 1e-3
    for mode in ("angle", "both"):
        with pytest.raises(kr.InputError, match=r"from 159 frames, .* needs 500"):
            normalized_mlpcc(CLEAN, normalize=mode, clean_stats=few)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", AWKWARD)
def test_clean_statistics_of_a_steady_sound_are_refused(name, mode):
    steady = PoleStats.estimate(np.tile(AWKWARD[name], 6).astype(np.int16))
    with pytest.raises(kr.InputError, match="silence or a steady sound"):
        normalized_mlpcc(CLEAN, normalize=mode, clean_stats=steady)


@given(st.floats(0.2, 3), st.sampled_from(MODES))
def test_a_steady_tone_is_left_as_it_is(angle, mode):
    tone = (8000 * np.sin(angle * np.arange(16000))).astype(np.int16)
    with pytest.warns(kr.InputWarning, match="steady tone"):
        np.testing.assert_allclose(normalized_mlpcc(tone, normalize=mode), MLPCC(tone), atol=1e-3)


@pytest.mark.parametrize("tone_is_clean", [False, True])
@pytest.mark.parametrize(("mode", "radius_map"), [("radius", "line"), ("both", "piecewise")])
def test_a_degenerate_radius_line_maps_nothing(mode, radius_map, tone_is_clean):
    time = np.arange(96000)
    tone = PoleStats.estimate((8000 * np.sin(0.3 * time) * (2 + np.sin(time / 900))).astype(np.int16))
    signal = vowels(count=2)
    stats = {"stats": PoleStats.estimate(CLEAN), "clean_stats": tone} if tone_is_clean else {"stats": tone}
    with pytest.warns(kr.InputWarning, match="radii hardly vary"):
        feats = normalized_mlpcc(signal, normalize=mode, radius_map=radius_map, **stats)
    np.testing.assert_allclose(feats, MLPCC(signal), atol=1e-6)


@pytest.mark.parametrize(("ratio", "is_used"), [(0.8, False), (0.9, True), (1.1, True), (1.2, False)])
def test_an_off_axis_radius_that_no_speech_gives_is_not_used(ratio, is_used):
    record = PoleStats.estimate(CLEAN).to_record()
    clean, stats = (
        PoleStats(replace(record, arrays={**record.arrays, "totals": record.arrays["totals"] * [1, factor, 1]}))
        for factor in (0.8, 0.8 * ratio)
    )
    with nullcontext() if is_used else pytest.warns(kr.InputWarning, match=f"radius would be {ratio}, where"):
        feats = normalized_mlpcc(CLEAN, normalize="off-axis", stats=stats, clean_stats=clean, invalid_poles="keep")
    np.testing.assert_allclose(feats, MLPCC(CLEAN) * (ratio if is_used else 1.0) ** -np.arange(13), atol=1e-4)


def test_means_out_of_order_are_not_used():
    signal = vowels()
    record = PoleStats.estimate(signal).to_record()
    arrays = {**record.arrays, "loud_angle_sums": record.arrays["loud_angle_sums"][:, ::-1]}
    with pytest.warns(kr.InputWarning, match="do not rise"):
        feats = normalized_mlpcc(signal, normalize="angle", stats=PoleStats(replace(record, arrays=arrays)))
    np.testing.assert_allclose(feats, MLPCC(signal), atol=1e-6)


@pytest.mark.parametrize("order", [2, 5, 16])
def test_other_orders_map_the_formants_that_they_have(order):
    extractor, signals = Mlpcc(lpc_order=order), [vowels(1, noise=300, count=16)]
    clean = PoleStats.estimate(vowels(count=16), extractor)
    radii = mapped(signals, clean, extractor, normalize="radius", invalid_poles="keep").radii[:, 0]
    assert radii[radii != 0].mean() == pytest.approx(clean.radius_percentiles[0].mean(), abs=0.01)


def test_built_in_statistics_serve_two_rates_and_name_what_differs():
    narrow = Mlpcc(sample_frequency=8000, allow_downsample=True)
    feats, plain = normalized_mlpcc(vowels(), narrow, sample_rate=16000), narrow(vowels(), sample_rate=16000)
    np.testing.assert_array_equal(feats[:, 0], plain[:, 0])
    assert 0.01 < np.abs(feats - plain).mean() < 1
    with pytest.raises(kr.InputError, match=r"=16000, but sample_frequency=22050.*clean_stats"):
        normalized_mlpcc(vowels(), Mlpcc(sample_frequency=22050))


def test_version_1_opens():
    stats = kr.load_stats(ROOT / "tests/formats/poles-1.txt", PoleStats)
    assert (stats.count, stats.mean_radius, stats.contrast, stats.settings["lpc_order"]) == (2, 0.75, 30, 11)
    assert (stats.angle_means().tolist(), stats.angle_variances().tolist()) == ([0.5, 1, 2, 0], [0.0625, 0, 0, 0])
    assert stats.angle_means(loud=True).tolist() == [0.25, 1, 2, 0]
    np.testing.assert_allclose(stats.radius_percentiles.mean(axis=1), [200.5 / 256] * 3 + [0])


@pytest.mark.parametrize(
    ("name", "factor", "message"),
    [("radii", 2, "different numbers"), ("totals", -1, "from 0"), ("totals", [1, 9, 1], "exceeds")],
)
def test_damaged_statistics_are_refused(name, factor, message):
    record = PoleStats.estimate(vowels()).to_record()
    kr.save_stats("s", PoleStats(replace(record, arrays={**record.arrays, name: record.arrays[name] * factor})))
    with pytest.raises(kr.InputError, match=message):
        kr.load_stats("s", PoleStats)
