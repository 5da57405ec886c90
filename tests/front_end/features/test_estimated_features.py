"""Robust features from the estimator alone, without a clean model."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import kaldi_robust as kr
from tests.support import (
    ROOT,
    as_flags,
    assert_tables_close,
    needs_shared,
    read_table,
    real_speaker,
    run,
    shell,
    speech,
)

EXTRACTORS = [
    kr.Mfcc(),
    kr.Mfcc(num_mel_bins=40, num_ceps=40, use_energy=False, high_freq=-400, snip_edges=False),
    kr.Mfcc(sample_frequency=8000, htk_compat=True, raw_energy=False),
    kr.Fbank(num_mel_bins=80, use_energy=True, frame_shift=4, window_type="hamming"),
    kr.Fbank(frame_length=50, frame_shift=30, preemphasis_coefficient=0, round_to_power_of_two=False),
    kr.Fbank(sample_frequency=44100, use_power=False),
    kr.Plp(vtln_warp=0.9),
]


def robust(samples, extractor, **options):
    return kr.robust_feats({"u": samples}, extractor, full_scale=32768, **options)["u"]


def plain(samples, extractor):
    return extractor(samples, full_scale=32768, key="u")


@pytest.mark.parametrize("extractor", EXTRACTORS)
def test_no_strength_gives_plain_features_and_any_other_their_shape(extractor):
    expected = plain(speech(), extractor)
    np.testing.assert_array_equal(robust(speech(), extractor, strength=0), expected)
    moved = [np.abs(robust(speech(), extractor, strength=s) - expected).mean() for s in (0.001, 0.5, 1)]
    assert 0 < 30 * moved[0] < moved[1] < moved[2]


@pytest.mark.parametrize("online", [False, True])
@pytest.mark.parametrize("dither", [0, 1])
@pytest.mark.parametrize(
    "samples",
    [
        np.zeros(0), np.zeros(9000), np.ones(1), speech(399), speech(400), speech(700), np.full(5000, 32767.0),
        np.sign(speech()) * 32767.0, speech() * 1e-4, speech() * 1e-12, speech() * 1e7, np.pad(speech(), 9000),
    ],
)  # fmt: skip
def test_silence_a_few_samples_clipping_and_extreme_levels_give_finite_features(samples, dither, online):
    for extractor in (kr.Mfcc(dither=dither), kr.Plp(dither=dither, snip_edges=False, frame_length=10)):
        feats = robust(samples, extractor, online=online)
        assert feats.shape == plain(samples, extractor).shape and np.isfinite(feats).all()


def test_digital_silence_keeps_its_plain_features():
    samples, mfcc = np.pad(speech(), 9000), kr.Mfcc()
    np.testing.assert_allclose(robust(samples, mfcc)[:50], plain(samples, mfcc)[:50], atol=1e-3)


@given(decibels=st.floats(-60, 20), online=st.booleans())
@settings(max_examples=10)
def test_the_level_changes_nothing_but_the_level(decibels, online):
    fbank, gain = kr.Fbank(dither=0, use_energy=True), 10 ** (decibels / 20)
    quiet, loud = (robust(x, fbank, online=online) for x in (speech() * gain, speech()))
    np.testing.assert_allclose(quiet - 2 * np.log(gain), loud, atol=5e-3)


def error(feats, clean):
    return np.abs(feats - feats.mean(axis=0) - (clean - clean.mean(axis=0))).mean()


@needs_shared
@pytest.mark.parametrize(
    "extractor", EXTRACTORS[:5] + EXTRACTORS[6:] + [kr.Fbank(sample_frequency=48000, high_freq=7600)]
)
def test_noisy_speech_comes_closer_to_the_clean_features_and_clean_speech_stays(extractor):
    if isinstance(extractor, kr.Mfcc):  # the lifter would stress detail that noise has destroyed for good
        extractor = replace(extractor, cepstral_lifter=0)
    speaker = np.concatenate(list(real_speaker().values())[:4]).astype(float)
    noisy = speaker + np.random.default_rng(0).normal(0, speaker.std() / 3, len(speaker))
    clean, noisy = (signal.resample_poly(x, int(extractor.sample_frequency), 16000) for x in (speaker, noisy))
    wanted = plain(clean, extractor)
    before = error(plain(noisy, extractor), wanted)
    assert error(robust(noisy, extractor, strength=1), wanted) < 0.8 * before
    assert error(robust(clean, extractor), wanted) < 0.25 * before


@needs_shared
def test_bands_that_a_telephone_took_are_filled_in():
    clean, fbank = np.concatenate(list(real_speaker().values())[:4]), kr.Fbank()
    narrow = signal.fftconvolve(clean, signal.firwin(129, [300, 3400], pass_zero=False, fs=16000), "same")
    narrow += np.random.default_rng(0).normal(0, narrow.std() / 30, len(narrow))
    wanted = plain(clean, fbank)[:, 17:]
    assert error(robust(narrow, fbank, strength=1)[:, 17:], wanted) < 0.7 * error(plain(narrow, fbank)[:, 17:], wanted)


@pytest.mark.parametrize(
    ("kind", "options"), [("Mfcc", {"num_ceps": 20}), ("Fbank", {"use_log_fbank": False}), ("Plp", {"lpc_order": 14})]
)
def test_the_program_and_make_feats_take_each_extractors_options(data, kind, options):
    Path("conf").write_text("\n".join([f"--feature-type={kind.lower()}", *as_flags(options)]))
    run("compute-robust-feats", "--config=conf", "--strength=0.5", "scp:wav.scp", "ark:out.ark")
    run("kaldi-robust", "make-feats", "--type=robust", "--config=conf", "--strength=0.5", ".")
    expected = kr.robust_feats(data, getattr(kr, kind)(**options), strength=0.5)
    assert_tables_close(read_table("ark:out.ark"), expected)
    assert_tables_close(read_table("scp:feats.scp"), expected)


def test_maps_of_warps_are_applied_as_by_the_plain_extractor(data):
    Path("warps").write_text("a 0.9\nb 1.1\n")
    words = "--vtln-map=ark:warps", "--utt2spk=ark:utt2spk"
    run("compute-robust-feats", *words, "scp:wav.scp", "ark:out.ark")
    run("kaldi-robust", "make-feats", "--type=robust", *words, ".")
    expected = {k: kr.robust_feats({k: x}, kr.Mfcc(vtln_warp=0.9 if k < "b" else 1.1))[k] for k, x in data.items()}
    assert_tables_close(read_table("ark:out.ark"), expected, 1e-3)
    assert_tables_close(read_table("scp:feats.scp"), expected, 1e-3)


def test_deltas_are_those_of_the_speakers_normalised_features(data):
    statics = kr.robust_feats(data)
    mean = np.vstack(list(statics.values())).mean(axis=0)
    expected = {key: kr.add_deltas(feats - mean) for key, feats in statics.items()}
    assert_tables_close(kr.robust_feats(data, add_deltas=True), expected, 1e-3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--feature-type=fbank --num-ceps=9", "no option --num-ceps"),
        ("--strength=2", "at most 1"),
        ("--online --add-deltas", "--add-deltas needs all of a speaker"),
        (f"--online --clean-model={ROOT}/tests/formats/clean-model-3.bin", "--clean-model needs all of a speaker"),
        ("--online --subtract-mean", "--subtract-mean needs the whole"),
    ],
)
def test_misuse_names_its_cause(data, words, message):
    assert message in run("compute-robust-feats", *words.split(), "scp:wav.scp", "ark:o", status=1).log


@pytest.mark.parametrize("arguments", ["a1.wav out.ark", "a1.wav out.wav", "wav.scp out.scp", ". out.ark"])
def test_the_advice_on_plain_names_works(data, arguments):
    advice = run("compute-robust-feats", *arguments.split(), status=1).log.splitlines()[-1]
    before = set(Path().iterdir())
    shell(advice.replace("run: ", "mean: ").partition("mean: ")[2])
    assert set(Path().iterdir()) > before


@pytest.mark.parametrize("model", ["builtin", "clean.mdl"])
def test_a_name_in_place_of_a_clean_model_gets_advice(model):
    with pytest.raises(kr.InputError, match=r"CleanModel\.estimate"):
        kr.robust_feats({"a": speech()}, clean_model=model)
    with pytest.raises(kr.InputError, match=r"CleanModel\.estimate"):
        kr.apply_vts({"a": kr.Fbank()(speech())}, model)
