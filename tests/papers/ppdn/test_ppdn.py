"""Power distribution normalisation against its equations, and on awkward audio."""

import inspect
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, special

import kaldi_robust as kr
from kaldi_robust.dsp.gammatone import power_responses
from kaldi_robust.papers.ppdn import normalize as ppdn
from kaldi_robust.papers.ppdn.audio import PpdnStream, apply_ppdn, ppdn_normalizer
from kaldi_robust.papers.ppdn.stats import PpdnStats
from kaldi_robust.papers.ppdn.weights import Distribution, batch_exponents
from tests.papers.ppdn import plain_ppdn as plain
from tests.support import ROOT, SHARED, needs_shared, read_sentence, speech

PAPER_STREAM = {"forgetting_factor": 0.9, "online_ratios": "batch", "limit_weights": False, "synthesis_window": False}
PAPER_STREAM["min_frames"] = 2
PAPER = {"online": True, **PAPER_STREAM}
FORMS = [{}, {"online": True}, PAPER]
SHAPES = [(16000, {}), (8000, {"window_length": 55}), (22050, {"num_channels": 23}), (44100, {"window_length": 30})]

may_be_short = pytest.mark.filterwarnings("ignore:the audio is left as it is")
with_noisy_stats = pytest.mark.filterwarnings("ignore:the clean statistics' ratios are only")


def assert_same_audio(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=2e-5 * np.abs(expected).max())


def decibels(samples):
    return 10 * np.log10(np.mean(np.square(samples, dtype=float)))


def test_the_filters_are_gammatones():
    frequencies = np.linspace(700, 1300, 50)
    _, response = signal.freqz(*signal.gammatone(1000, "fir", numtaps=2000, fs=16000), frequencies, fs=16000)
    np.testing.assert_allclose(power_responses(np.array([1000.0]), frequencies)[0], np.abs(response) ** 2, atol=2e-3)


@may_be_short
@given(st.integers(1000, 48000), st.floats(20, 200), st.integers(1, 60), st.integers(0, 9000), st.booleans())
def test_weights_of_one_return_the_input(rate, window_length, num_channels, length, online):
    samples = np.random.default_rng(length).integers(-32768, 32768, length).astype(np.int16)
    options = {"window_length": window_length, "num_channels": num_channels, "online": online}
    options["synthesis_window"] = length % 2 == 0
    np.testing.assert_allclose(apply_ppdn(samples, rate, max_exponent=1, **options), samples, rtol=0, atol=0.2)


@pytest.mark.parametrize(("rate", "shape"), SHAPES)
@pytest.mark.parametrize("form", FORMS)
def test_the_kernels_match_plain_numpy(rate, shape, form):
    samples = speech(int(1.3 * rate) + 7, rate=rate)
    chain, clean = plain.Chain(samples, rate, **shape), ppdn_normalizer(rate, **shape, **form).clean_ratios
    if form is PAPER:
        weights, _ = plain.online_weights(chain.powers, clean, forgetting=0.9, limited=False)
    elif form:
        weights, _ = plain.online_weights(chain.powers, clean)
    else:
        weights = plain.batch_weights(chain.powers, clean)
    assert weights.min() < 0.01
    assert_same_audio(apply_ppdn(samples, rate, **shape, **form), chain.resynthesise(weights, form is not PAPER))


def test_fewer_than_ten_frames_start_the_online_form():
    samples = speech(2400)
    chain = plain.Chain(samples, 16000)
    weights, _ = plain.online_weights(chain.powers, ppdn_normalizer(16000, online=True).clean_ratios)
    assert_same_audio(apply_ppdn(samples, 16000, online=True, min_frames=2), chain.resynthesise(weights))


def test_unclipped_exponents_restore_the_clean_ratio_on_both_sides_of_the_bounds():
    samples, chain = speech(48000), plain.Chain(speech(48000), 16000)
    exponents = np.resize([0.5, 3, 14], 40)
    relative = chain.powers / chain.powers.max(axis=0)
    clean = replace(kr.PpdnStats.estimate([samples], 16000), ratios=plain.ratio(relative**exponents))
    expected = chain.resynthesise(relative ** (exponents - 1) / exponents)
    assert_same_audio(ppdn.Normalizer(clean, ppdn.PpdnOptions(clip_exponents=False))(samples), expected)
    assert np.abs(ppdn.Normalizer(clean, ppdn.PpdnOptions())(samples) - expected).max() > 100


def test_normalised_powers_have_the_clean_ratio_unless_the_exponent_is_at_a_bound():
    normalizer = ppdn_normalizer(16000)
    powers, clean = normalizer.bands.powers(speech(48000)), normalizer.clean_ratios.copy()
    clean[0] = 0.01
    exponents = batch_exponents([Distribution(powers.copy())], clean, 10)
    after = plain.ratio(Distribution(powers.copy()).weights(exponents) * powers.astype(float))
    low, high = exponents == 1, exponents == 10
    assert low.any() and high.any() and (~low & ~high).sum() > 10
    np.testing.assert_allclose(after[~low & ~high], clean[~low & ~high], atol=1e-5)
    assert (after[low] > clean[low]).all() and (after[high] < clean[high]).all()


def test_the_exponent_of_exponentially_distributed_power_has_a_closed_form():
    powers = -np.log((np.arange(100000) + 0.5) / 100000)[:, None].repeat(3, axis=1).astype(np.float32)
    wanted = np.array([1.5, 2, 3])
    clean = special.gammaln(1 + wanted) + wanted * np.euler_gamma
    np.testing.assert_allclose(batch_exponents([Distribution(powers.copy())], clean, 10), wanted, rtol=2e-3)


def test_shared_exponents_meet_the_clean_ratio_on_average_whatever_the_levels():
    rng = np.random.default_rng(0)
    powers = [rng.gamma(2, 1, (100, 1)).astype(np.float32), rng.gamma(1, 1e6, (300, 1)).astype(np.float32)]
    exponents = batch_exponents([Distribution(each.copy()) for each in powers], np.array([2.0]), 10)
    first, second = (plain.ratio(each.astype(float) ** exponents) for each in powers)
    assert first < 2 < second
    np.testing.assert_allclose((first + 3 * second) / 4, 2, atol=1e-5)


def test_long_audio_is_analysed_twice_to_the_same_result(monkeypatch):
    samples = speech(140000)
    expected = apply_ppdn(samples, 16000)
    monkeypatch.setattr(ppdn, "_KEPT_SAMPLES", 0)
    np.testing.assert_array_equal(apply_ppdn(samples, 16000), expected)


@may_be_short
@given(st.sampled_from(SHAPES), st.integers(0, 12000), st.lists(st.integers(0, 12000), max_size=30), st.booleans())
def test_any_chunking_gives_the_same_bits(shape, length, cuts, paper):
    rate, options = shape
    if paper:
        options = options | PAPER_STREAM
    samples, stream = speech(length, rate=rate), PpdnStream(rate, **options)
    pieces = [*map(stream.process, np.split(samples, sorted(cuts))), stream.finish()]
    np.testing.assert_array_equal(np.concatenate(pieces), apply_ppdn(samples, rate, online=True, **options))


def test_every_keyword_of_a_stream_acts_as_in_the_online_form():
    changes = PAPER_STREAM | {"window_length": 50, "num_channels": 20, "max_exponent": 2, "full_scale": 2**16}
    changes["clean_stats"] = PpdnStats.estimate(read_sentence(), 16000)
    assert {"sample_rate", *changes} == set(inspect.signature(PpdnStream).parameters)
    samples = speech()
    unchanged = apply_ppdn(samples, 16000, online=True)
    for name, value in changes.items():
        stream = PpdnStream(16000, **{name: value})
        result = np.concatenate([stream.process(samples), stream.finish()])
        np.testing.assert_array_equal(result, apply_ppdn(samples, 16000, online=True, **{name: value}))
        assert name in ("full_scale", "min_frames") or np.abs(result - unchanged).max() > 1, name


def test_a_stream_fed_single_samples_starts_after_ten_frames_and_then_trails_by_one_window():
    samples, stream = speech(2500, rate=8000), PpdnStream(8000)
    for _ in range(2):  # it can be used again
        pieces = [stream.process(samples[n : n + 1]) for n in range(len(samples))]
        sent = np.cumsum([*map(len, pieces)])
        assert np.flatnonzero(sent)[0] + 1 == 0.19 * 8000
        assert (np.arange(1, 2501) - sent)[sent > 0].max() + 1 == stream.latency * 8000 == 800
        np.testing.assert_array_equal(
            np.concatenate([*pieces, stream.finish()]), apply_ppdn(samples, 8000, online=True)
        )


def test_a_stream_keeps_no_history():
    stream, chunk, held = PpdnStream(8000), speech(8000, rate=8000), []
    tracemalloc.start()
    try:
        for _ in range(2):
            for _ in range(60):
                stream.process(chunk)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[1] - held[0] < 50000  # the band powers of a minute alone are 960 kB


def test_a_refused_chunk_leaves_the_stream_as_it_was():
    samples, stream = speech() / 32768, PpdnStream(16000, full_scale=1)
    first = stream.process(samples[:5000])
    with pytest.raises(kr.InputError, match="NaN"):
        stream.process([0.0, np.nan])
    result = np.concatenate([first, stream.process([]), stream.process(samples[5000:]), stream.finish()])
    np.testing.assert_array_equal(result, apply_ppdn(samples, 16000, full_scale=1, online=True))


@pytest.mark.parametrize("form", FORMS[:2])
def test_noise_in_the_gaps_falls_far_more_than_speech_and_nothing_moves(form):
    samples = speech(48000)
    result = apply_ppdn(samples, 16000, **form)
    gap, peak = slice(28400, 29100), slice(32000, 32700)
    assert decibels(result[gap]) - decibels(samples[gap]) < decibels(result[peak]) - decibels(samples[peak]) - 10
    assert signal.correlate(result, samples.astype(float)).argmax() == len(samples) - 1


@settings(max_examples=12)
@given(st.sampled_from(FORMS), st.floats(-3, 7))
def test_the_level_does_not_matter(form, decades):
    scaled = apply_ppdn(speech() * 10**decades, 16000, full_scale=32768, **form)
    assert_same_audio(scaled / 10**decades, apply_ppdn(speech(), 16000, **form))


@may_be_short
@pytest.mark.parametrize("form", FORMS)
def test_awkward_audio_gives_finite_output_of_its_length(form):
    time = np.arange(9000)
    cases = [time * 0 + 32767, np.where(time // 20 % 2, 32767, -32768), (time == 5000) * 1e12, time % 2 * 1e-30]
    cases += [np.where(time > 6000, 1e12, 1e-3) * np.sin(time), *(speech(n) for n in (1600, 1759, 1760, 3039, 3040))]
    for samples in cases:
        result = apply_ppdn(samples, 16000, full_scale=32768, **form)
        assert result.shape == samples.shape and np.isfinite(result).all()
    assert not apply_ppdn(np.zeros(9000, np.int16), 16000, **form).any()


@may_be_short
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("length", [0, 1, 159, 1599, 1759])
def test_audio_of_under_two_frames_is_unchanged(form, length):
    np.testing.assert_allclose(apply_ppdn(speech(length), 16000, **form), speech(length), atol=0.05)


@pytest.mark.parametrize("form", FORMS[:2])
def test_digital_silence_does_not_make_noise_pass_for_clean_speech(form):
    noise = np.random.default_rng(0).normal(0, 500, 64000).astype(np.int16)
    result = apply_ppdn(np.pad(noise, 32000), 16000, **form)
    assert decibels(result[64000:90000]) < decibels(noise) - 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sample_rate": 16}, "sample rate is 16"),
        ({"sample_rate": float("nan")}, "sample rate is nan"),
        ({"sample_rate": 1e7}, "to 1310720 Hz"),
        ({"samples": np.zeros(9)}, "full_scale"),
        ({"samples": np.zeros((9, 2), np.int16)}, "one channel"),
        ({"window_length": 0.1}, "at least 20"),
        ({"clean_stats": "train.ppdn"}, "load_stats"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(kr.InputError, match=message):
        apply_ppdn(**{"samples": speech(), "sample_rate": 16000} | arguments)


def test_statistics_are_the_mean_ratios_of_the_utterances():
    utterances = [speech(12000, 1), speech(30000, 2)]
    stats = PpdnStats.estimate(iter([*utterances, speech(10), np.zeros(9000, np.int16)]), 16000, forgetting_factor=0.9)
    powers = [plain.Chain(samples, 16000).powers for samples in utterances]
    running = [plain.online_weights(each, np.ones(40), 0.9)[1].mean(axis=0) for each in powers]
    assert set(stats.counts) == {66 + 178}
    np.testing.assert_allclose(stats.ratios, np.average([*map(plain.ratio, powers)], 0, [66, 178]), atol=1e-5)
    np.testing.assert_allclose(stats.running_ratios, np.average(running, 0, [66, 178]), atol=1e-5)


@with_noisy_stats
def test_audio_is_unchanged_by_its_own_statistics_whose_settings_are_adopted():
    stats = PpdnStats.estimate(speech(), 16000, window_length=60, num_channels=20)
    np.testing.assert_allclose(apply_ppdn(speech(), 16000, clean_stats=stats), speech(), atol=0.1)


@with_noisy_stats
def test_statistics_that_do_not_fit_are_refused_with_both_values():
    stats = PpdnStats.estimate(speech(), 8000)
    with pytest.raises(kr.InputError, match="for 8000 Hz, but the audio is at 16000 Hz"):
        apply_ppdn(speech(), 16000, clean_stats=stats)
    with pytest.raises(kr.InputError, match="window_length=100, but window_length=50"):
        apply_ppdn(speech(), 8000, clean_stats=stats, window_length=50)
    with pytest.raises(kr.InputError, match=r"forgetting_factor=0\.98, but forgetting_factor=0\.9"):
        PpdnStream(8000, clean_stats=stats, forgetting_factor=0.9)
    assert len(apply_ppdn(speech(), 8000, clean_stats=stats, **PAPER)) == 19200  # batch ratios do not depend on λ
    with pytest.raises(kr.InputError, match="8000 Hz and 16000 Hz"):
        stats.merge(replace(stats, sample_rate=16000))
    with pytest.raises(kr.InputError, match="num_channels=9, but num_channels=40"):
        stats.merge(PpdnStats.estimate(speech(), 8000, num_channels=9))
    with pytest.raises(kr.InputError, match="no speech"):
        PpdnStats.estimate([speech(100)], 8000)


@pytest.mark.parametrize("name", ["ppdn-1.bin", "ppdn-1.txt"])
def test_version_1_opens(name):
    stats = kr.load_stats(ROOT / "tests/formats" / name, PpdnStats)
    assert (stats.sample_rate, stats.settings.window_length, stats.settings.forgetting_factor) == (8000, 75, 0.9)
    assert np.array([stats.counts, stats.ratios, stats.running_ratios]).tolist() == [[9, 8], [2.5, 3], [1, 1.5]]


@pytest.mark.parametrize(
    ("old", "new"), [("2.5", "-2.5"), ("2.5 ", ""), ("8000.0", '"x"'), ("75.0", "0"), ("num_", "")]
)
def test_damaged_statistics_are_refused(old, new):
    Path("s").write_text((ROOT / "tests/formats/ppdn-1.txt").read_text().replace(old, new))
    with pytest.raises(kr.InputError, match="compute them again"):
        kr.load_stats("s", PpdnStats)


@needs_shared
@pytest.mark.parametrize(
    ("rate", "chosen"), [(16000, {}), (8000, {}), (16000, {"window_length": 40, "forgetting_factor": 0.97})]
)
def test_built_in_statistics_agree_with_those_measured_at_that_rate_and_those_settings(rate, chosen):
    files = sorted((SHARED / "data/an4/wav/an4_clstk").glob("*/*.wav"))[::7]
    utterances = (signal.resample_poly(kr.read_audio(file)[0].astype(float), rate, 16000) for file in files)
    measured = PpdnStats.estimate(utterances, rate, full_scale=32768, **chosen)
    for online, ratios in enumerate([measured.ratios, measured.running_ratios]):
        errors = ppdn_normalizer(rate, online=bool(online), **chosen).clean_ratios / ratios - 1
        assert np.abs(errors).mean() < 0.03 and np.abs(errors).max() < 0.12
