"""Kaldi's pitch: against its stored outputs, against Kaldi itself, and against a plain search."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kaldi_robust as kr
from kaldi_robust.dsp.lazy import LazyArray
from kaldi_robust.features.pitch import tracker
from kaldi_robust.features.pitch.search import Search
from tests.support import ROOT, as_flags, kaldi, needs_kaldi, read_sentence, read_table, run, shell, speech, wav_bytes

QUIET = {"delta_pitch_noise_stddev": 0}
FIRST_PASS = {"frames_per_chunk": 10, "simulate_first_pass_online": True}
STORED = {
    "usual": {},
    "edges": {"snip_edges": False, "preemphasis_coefficient": 0.5, "min_f0": 60, "max_f0": 500, "delta_pitch": 0.01},
    "online": {**FIRST_PASS, "max_frames_latency": 20, "recompute_frame": 100},
    "processed": {**QUIET, "add_raw_log_pitch": True, "delay": 3},
    "processed-online": {**QUIET, **FIRST_PASS, "normalization_right_context": 10},
}
"""pitch.npz has what conda-forge's Kaldi gave for the sentence, with these options."""


def agreement(ours, theirs):
    assert ours.shape == theirs.shape
    if ours.shape[1] > 2:
        return (np.abs(ours - theirs) < 0.02).all(axis=1).mean()
    return ((np.abs(ours[:, 0] - theirs[:, 0]) < 0.005) & (np.abs(ours[:, 1] / theirs[:, 1] - 1) <= 0.005)).mean()


@pytest.mark.parametrize("name", STORED)
def test_the_stored_outputs_of_kaldi(name):
    extractor = (kr.ProcessedPitch if "processed" in name else kr.Pitch)(**STORED[name])
    with np.load(ROOT / "tests/features/pitch.npz") as stored:
        assert agreement(extractor(read_sentence()), stored[name]) > 0.99


option_sets = st.fixed_dictionaries(
    {},
    optional={
        "sample_frequency": st.sampled_from([8000, 22050]),
        "frame_length": st.sampled_from([20, 32.5]),
        "frame_shift": st.sampled_from([5, 12.5]),
        "min_f0": st.integers(40, 90),
        "max_f0": st.integers(250, 600),
        "soft_min_f0": st.integers(0, 30),
        "penalty_factor": st.sampled_from([0.05, 0.5]),
        "delta_pitch": st.sampled_from([0.004, 0.02]),
        "nccf_ballast": st.sampled_from([1, 500]),
        "nccf_ballast_online": st.booleans(),
        "resample_frequency": st.sampled_from([2600, 5000]),
        "lowpass_cutoff": st.sampled_from([800, 1200]),
        "lowpass_filter_width": st.integers(2, 5),
        "upsample_filter_width": st.integers(2, 7),
        "frames_per_chunk": st.integers(3, 30),
        "recompute_frame": st.integers(20, 700),
    },
)


@needs_kaldi
@given(options=option_sets, noise=st.sampled_from([0, 600]))
@settings(max_examples=25)
def test_any_options_give_what_kaldi_does(options, noise):
    x = (read_sentence() + np.random.default_rng(0).normal(0, noise, len(read_sentence()))).astype(np.int16)
    Path("a.wav").write_bytes(wav_bytes(x, options.get("sample_frequency", 16000)))
    kaldi("compute-kaldi-pitch-feats", *as_flags(options), "scp:echo a a.wav |", "ark:k.ark")
    assert agreement(kr.Pitch(**options)(x), read_table("ark:k.ark")["a"]) > 0.97


@needs_kaldi
@pytest.mark.parametrize("snip", [True, False])
def test_short_utterances_and_silence_give_kaldis_frames(snip):
    lengths = [733, 900]
    if snip:  # else Kaldi itself crashes on these
        lengths += [396, 397, 400, 557, 727]
    signals = {f"u{n}": speech(n) for n in lengths} | {"z": np.zeros(4000, np.int16)}
    for key, x in signals.items():
        Path(f"{key}.wav").write_bytes(wav_bytes(x))
    Path("wav.scp").write_text("".join(f"{key} {key}.wav\n" for key in signals))
    kaldi("compute-kaldi-pitch-feats", f"--snip-edges={snip}".lower(), "scp:wav.scp", "ark:k.ark")
    for key, theirs in read_table("ark:k.ark").items():
        np.testing.assert_allclose(kr.Pitch(snip_edges=snip)(signals[key]), theirs.reshape(-1, 2), atol=2e-3)


@pytest.mark.parametrize(
    "x", [np.zeros(0), np.ones(3), np.zeros(9000), np.full(5000, 3e4), speech() * 1e7, speech() * 1e-20]
)
def test_extreme_audio_gives_finite_features(x):
    feats = kr.ProcessedPitch()(x, full_scale=32768)
    assert feats.shape == (max(len(x) - 240, 0) // 160, 3) and np.isfinite(feats).all()


@given(hertz=st.floats(70, 380))
@settings(max_examples=15)
def test_a_steady_voice_has_its_pitch(hertz):
    x = sum(np.sin(2 * np.pi * k * hertz * np.arange(8000) / 16000) / k for k in range(1, 9))
    nccf, pitch = kr.Pitch()(x, full_scale=4)[:-3].T
    assert nccf.min() > 0.95 and np.abs(pitch / hertz - 1).max() < 0.01


@given(states=st.integers(1, 300), factor=st.sampled_from([0, 2.5e-6, 1e-3, 1]), seed=st.integers(0, 99))
def test_the_search_finds_the_cheapest_path(states, factor, seed):
    rng = np.random.default_rng(seed)
    nccf = rng.uniform(-1, 1, (12, -(-states // 16) * 16)).astype(np.float32)
    softness = rng.random(states) / 5
    local = 1 - nccf[:, :states] * (1 - softness)
    jumps = factor * np.subtract.outer(np.arange(states), np.arange(states)) ** 2
    least = np.zeros(states)
    for frame in local:
        least = frame + (least + jumps).min(axis=1)
    search = Search(softness, factor)
    search.advance(nccf)
    path = search.best_path()
    assert local[np.arange(12), path].sum() + jumps[path[1:], path[:-1]].sum() == pytest.approx(least.min(), abs=1e-4)


def test_a_long_signal_is_read_in_parts_and_silence_is_not_held_for_ever(monkeypatch):
    x = np.r_[read_sentence(), np.zeros(400000, np.int16), read_sentence()]
    read_lengths = []

    def read(start, stop):
        read_lengths.append(stop - start)
        return x[start:stop]

    expected = kr.Pitch()(x)
    lazy = LazyArray(x.shape, read)
    np.testing.assert_array_equal(kr.Pitch().from_signal(lazy, ""), expected)
    assert max(read_lengths) < len(x) / 2
    monkeypatch.setattr(tracker, "_MOST_OPEN_VALUES", 417 * 200)
    speaking = expected[:, 0] > 0.8
    assert agreement(kr.Pitch()(x)[speaking], expected[speaking]) > 0.99


def test_the_programs_agree_with_each_other_and_seed_their_noise_by_key(data):
    shell("compute-kaldi-pitch-feats scp:wav.scp ark:- | process-kaldi-pitch-feats --srand=3 ark:- ark:two.ark")
    run("compute-and-process-kaldi-pitch-feats", "--srand=3", "scp:tac wav.scp |", "ark:one.ark")
    run("compute-fbank-feats", "--add-pitch", "--pitch-config=echo --srand=3 |", "scp:wav.scp", "ark:both.ark")
    for key, x in data.items():
        expected = kr.ProcessedPitch(srand=3)(x, key=key)
        for name in ("one", "two", "both"):
            np.testing.assert_array_equal(read_table(f"ark:{name}.ark")[key][:, -3:], expected)
        noise = expected - kr.ProcessedPitch(**QUIET)(x)
        assert not noise[:, :2].any() and noise[:, 2].std() == pytest.approx(0.05, rel=0.25)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("compute-kaldi-pitch-feats --min-f0=500", "is above --max-f0"),
        ("compute-kaldi-pitch-feats --lowpass-cutoff=3000", "at most half"),
        ("compute-kaldi-pitch-feats --max-f0=9000", "--max-f0 is too high"),
        ("compute-kaldi-pitch-feats --delta-pitch=0.00001", "pitches to try"),
        ("compute-kaldi-pitch-feats --simulate-first-pass-online", "needs --frames-per-chunk"),
        ("compute-kaldi-pitch-feats --sample-frequency=8000", "sample rate is 16000 Hz"),
        ("compute-mfcc-feats --add-pitch --pitch-config=slow", "another --frame-shift"),
    ],
)
def test_misuse_names_its_cause(data, words, message):
    Path("slow").write_text("--frame-shift=20\n")
    assert message in run(*words.split(), "scp:wav.scp", "ark:o", status=1).log


def test_features_that_are_not_pitch_are_refused():
    for matrix, message in ((np.ones((4, 13)), "13"), (-np.ones((4, 2)), "not a pitch")):
        with pytest.raises(kr.InputError, match=message):
            kr.ProcessedPitch().from_pitch(matrix)


@pytest.mark.parametrize("snip", [True, False])
def test_robust_features_take_pitch_from_the_cleaner_audio(snip):
    clean = np.tile(read_sentence(), 2)
    pitch = kr.ProcessedPitch(snip_edges=snip)
    mfcc = kr.Mfcc(snip_edges=snip)
    buzz = sum(np.sin(2 * np.pi * 100 * k * np.arange(len(clean)) / 16000) / k for k in range(1, 30))
    x = (clean + buzz * clean.std() / 2).astype(np.int16)
    Path("a.wav").write_bytes(wav_bytes(x))
    run("compute-robust-feats", "--add-pitch", f"--snip-edges={snip}".lower(), "scp:echo a a.wav |", "ark:out.ark")
    ours, plain = (kr.robust_feats({"a": x}, mfcc, pitch=pitch, strength=strength)["a"] for strength in (0.85, 0))
    np.testing.assert_array_equal(read_table("ark:out.ark")["a"], ours)
    np.testing.assert_array_equal(ours[:, :13], kr.robust_feats({"a": x}, mfcc)["a"])
    np.testing.assert_array_equal(plain[:, 13:], pitch(x, key="a"))
    errors = [np.abs(feats[:, 13:] - pitch(clean, key="a")).mean() for feats in (ours, plain)]
    assert errors[0] < 0.8 * errors[1]
    for length in (0, 100, 398, 400, 900):
        feats = kr.robust_feats({"a": x[:length]}, pitch=kr.ProcessedPitch())["a"]
        assert feats.shape == (max(length - 240, 0) // 160, 16)
