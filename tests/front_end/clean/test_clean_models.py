"""The stages of a clean model."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

import kaldi_robust as kr
from kaldi_robust.estimator.weights import load_weights
from kaldi_robust.front_end.clean.voice import climb
from kaldi_robust.papers.builtin import FOLDER
from tests.support import (
    ROOT,
    assert_tables_close,
    needs_shared,
    read_table,
    real_speaker,
    run,
    speech,
    wav_bytes,
)

MFCC = kr.Mfcc(use_energy=False)
OFF = {"estimate_warp": False, "vts": False, "heq": False}
# For runs that round differently, as with more BLAS threads: equalisation would turn a swap of two ranks into a step.
SMOOTH = {"heq": False}
SPEAKER = {f"u{n}": speech(19200 + 800 * n, n) for n in range(3)}


robust_feats = partial(kr.robust_feats, clean_model="builtin")


def normalised(utterances, mfcc=MFCC):
    feats = {key: mfcc(samples, key=key, full_scale=32768) for key, samples in utterances.items()}
    mean = np.vstack(list(feats.values())).mean(axis=0)
    return {key: kr.add_deltas(value - mean) for key, value in feats.items()}


@pytest.mark.parametrize("mfcc", [MFCC, kr.Mfcc(), kr.Mfcc(sample_frequency=8000)])
def test_with_every_stage_off_it_is_the_recipes_own_pipeline(mfcc):
    assert_tables_close(robust_feats(SPEAKER, mfcc, add_deltas=True, **OFF), normalised(SPEAKER, mfcc), 1e-3)


def test_the_short_form_is_the_long_ones_statics_at_the_clean_mean():
    short, long = (np.vstack(list(robust_feats(SPEAKER, MFCC, add_deltas=d).values())) for d in (False, True))
    mean = kr.load_stats(FOLDER / "robust/data/clean-16000.stats", kr.CleanModel).mean[:13]
    np.testing.assert_allclose(short, long[:, :13] + mean, atol=1e-4)


def test_the_level_of_the_audio_does_not_matter():
    mfcc, quiet = kr.Mfcc(dither=0), {key: samples / 10 for key, samples in SPEAKER.items()}
    results = [robust_feats(table, mfcc, full_scale=32768, **SMOOTH) for table in (quiet, SPEAKER)]
    assert_tables_close(*results, 2e-3)


@pytest.mark.parametrize(
    "samples", [speech(399), speech(1500), np.zeros(9000), np.random.default_rng(0).normal(0, 300, 30000)]
)
@pytest.mark.parametrize("dither", [0, 1])
def test_short_or_silent_utterances_get_plain_features_and_spoil_no_other(samples, dither):
    mfcc, samples = kr.Mfcc(dither=dither), samples.astype(np.int16)
    with pytest.warns(kr.InputWarning, match="odd is very short or holds no speech"):
        mixed, alone = (robust_feats({"odd": samples, **others}, mfcc) for others in (SPEAKER, {}))
        deltas = robust_feats({"odd": samples}, mfcc, add_deltas=True)["odd"]
    assert_tables_close(mixed, {"odd": alone["odd"], **robust_feats(SPEAKER, mfcc)})
    np.testing.assert_allclose(alone["odd"], mfcc(samples, key="odd"), atol=1e-3)
    assert deltas.shape == (len(alone["odd"]), 39) and np.isfinite(deltas).all()


def test_a_long_speaker_is_treated_in_parts_and_a_short_tail_joins_the_last():
    utterances = {f"u{n:02}": speech(16240, n) for n in range(11)}  # 100 frames each
    items = list(utterances.items())
    expected = robust_feats(dict(items[:5])) | robust_feats(dict(items[5:]))
    assert_tables_close(robust_feats(utterances, max_frames=500), expected)


def test_one_long_recording_is_treated_in_parts_too():
    mfcc, first, second = kr.Mfcc(dither=0), speech(80000), speech(80240, 1) // 8  # 1,000 frames together
    options = {"estimate_warp": False, "max_frames": 500, **SMOOTH}
    whole = robust_feats({"u": np.r_[first, second]}, mfcc, **options)["u"]
    assert len(whole) == 1000
    np.testing.assert_allclose(whole[500:], robust_feats({"u": second}, mfcc, **options)["u"], atol=0.01)


@given(top=st.floats(-3.4, 3.4), start=st.integers(-9, 9))
def test_the_climb_finds_the_top_of_a_parabola(top, start):
    assert climb(lambda x: -((x - top) ** 2), start, 4) == pytest.approx(top, abs=1e-9)


def test_the_climb_stops_at_its_limit_and_before_a_forbidden_warp():
    assert climb(float, 0, 4) == 4
    assert climb(lambda x: x if x < 3 else -np.inf, 0, 4) == 2


def distance(feats, reference):
    a, b = (np.vstack(list(table.values())) for table in (feats, reference))
    return np.square((a - b) / b.std(axis=0)).mean()


@needs_shared
def test_each_stage_brings_noisy_speech_closer_to_the_clean_features():
    clean, rng = real_speaker(), np.random.default_rng(0)
    noisy = {key: x + rng.normal(0, x.std() / 3, len(x)) for key, x in clean.items()}
    stages = [{}, {"vts": True, "fusion": False}, {"vts": True}]
    none, vts, fusion = (
        distance(robust_feats(noisy, MFCC, full_scale=32768, add_deltas=True, **OFF | on), normalised(clean))
        for on in stages
    )
    assert fusion < vts < none and fusion < 0.75 * none


@needs_shared
def test_the_warp_undoes_a_shorter_vocal_tract():
    clean = real_speaker()
    small = {key: resample_poly(x.astype(float), 4, 5) for key, x in clean.items()}

    def mismatch(**options):
        a, b = (robust_feats(table, MFCC, full_scale=32768, **options) for table in (small, clean))
        aligned = {key: b[key][np.minimum(np.arange(len(a[key])) * 5 // 4, len(b[key]) - 1)] for key in a}
        return distance(a, aligned)

    assert mismatch() < 0.5 * mismatch(estimate_warp=False)


@needs_shared
def test_digital_zeros_around_speech_hardly_move_its_features():
    clean = real_speaker()
    padded = robust_feats({key: np.pad(x, 8000) for key, x in clean.items()}, MFCC)
    plain = robust_feats(clean, MFCC)
    assert distance({key: padded[key][50:][: len(plain[key])] for key in plain}, plain) < 0.1


def test_a_model_of_other_options_trains_saves_and_serves_only_those(data):
    options = "--num-mel-bins=12", "--num-ceps=7", "--htk-compat", "--frame-shift=4"
    run("est-clean-model", *options, "--train-steps=3", "--binary=false", "--spk2utt=ark:spk2utt", "scp:wav.scp", "m")
    mfcc = kr.Mfcc(num_mel_bins=12, num_ceps=7, htk_compat=True, frame_shift=4)
    speakers = [{key: x for key, x in data.items() if key[0] == name} for name in "ab"]
    model = kr.CleanModel.estimate(speakers, mfcc, train_steps=3)
    words = "--clean-model=m", "--heq=false", "--spk2utt=ark:spk2utt", "scp:wav.scp", "ark:out.ark"
    run("compute-robust-feats", *options, *words)
    first, second = (kr.robust_feats(speaker, mfcc, model, **SMOOTH) for speaker in speakers)
    assert_tables_close(read_table("ark:out.ark"), first | second, 0.01)
    assert_tables_close(kr.robust_feats(data, mfcc, model, add_deltas=True, strength=0), normalised(data, mfcc), 1e-3)
    assert (
        "--num-ceps=7, but --num-ceps=9"
        in run("compute-robust-feats", *options, "--num-ceps=9", *words, status=255).log
    )


def test_the_program_goes_by_utterance_without_speakers(data):
    Path("a1.wav").write_bytes(wav_bytes([]))
    log = run(
        "compute-robust-feats",
        "--clean-model=builtin",
        "--heq=false",
        "--write-utt2dur=ark,t:utt2dur",
        "scp:wav.scp",
        "ark:out.ark",
    ).log
    del data["a1"]
    assert_tables_close(
        read_table("ark:out.ark"), {k: robust_feats({k: x}, **SMOOTH)[k] for k, x in data.items()}, 0.01
    )
    assert "version 1" in log and "Done 3 out of 4" in log and Path("utt2dur").read_text().startswith("a2 1.3")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (
            ["compute-robust-feats", "--clean-model=builtin", "--num-mel-bins=40", "scp:wav.scp", "ark:o"],
            "--num-mel-bins=23, not 40",
        ),
        (
            ["compute-robust-feats", "--clean-model=builtin", "--vtln-warp=0.9", "scp:wav.scp", "ark:o"],
            "--estimate-warp=false",
        ),
        (["est-clean-model", "scp:wav.scp", "o"], "1000 frames of speech or more, not 532"),
        (["est-clean-model", "scp:wav.scp", "ark:o"], "one global file"),
    ],
)
def test_misuse_names_its_cause_and_writes_nothing(data, words, message):
    assert message in run(*words, status=1).log
    assert not Path("o").exists()


def test_version_1_opens_and_gives_the_same_features():
    model = kr.load_stats(ROOT / "tests/formats/clean-model-1.bin", kr.CleanModel)
    feats = kr.robust_feats(
        {"u": speech()}, kr.Mfcc(num_mel_bins=4, num_ceps=2, dither=0), model, **OFF | {"vts": True}
    )
    np.testing.assert_allclose(feats["u"], kr.read_matrix(ROOT / "tests/formats/clean-model-1.feats"), atol=1e-3)


@pytest.mark.parametrize(("old", "new"), [(b'"num_ceps": 2', b'"num_ceps": 3'), (b'"network.0"', b'"other"')])
def test_a_model_whose_parts_do_not_fit_is_refused(old, new):
    Path("m").write_bytes((ROOT / "tests/formats/clean-model-1.bin").read_bytes().replace(old, new))
    with pytest.raises(kr.InputError, match="do not fit"):
        kr.load_stats("m", kr.CleanModel)


def small_model(extractor):
    return kr.CleanModel.estimate(
        [{"u": speech(40000, n)} for n in range(6)], extractor, num_gaussians=8, train_steps=3
    )


@pytest.mark.parametrize("extractor", [kr.Mfcc(), kr.Fbank(use_energy=True), kr.Plp(use_energy=False)])
@pytest.mark.parametrize("deltas", [False, True])
def test_with_its_stages_off_a_model_of_any_type_only_moves_the_mean(extractor, deltas):
    kr.save_stats("m", small_model(extractor))
    model = kr.load_stats("m", kr.CleanModel)
    ours, expected = (
        np.vstack(list(kr.robust_feats(SPEAKER, extractor, m, add_deltas=deltas, **OFF).values()))
        for m in (model, None)
    )
    tolerance = 0.5 if isinstance(extractor, kr.Plp) else 1e-2  # a change of channel is not linear in PLP
    assert (
        np.abs(ours - ours.mean(axis=0) - (expected - expected.mean(axis=0))).mean()
        < tolerance * expected.std(0).mean()
    )
    with pytest.raises(kr.InputError, match="feature_type="):
        kr.robust_feats(SPEAKER, kr.Fbank() if isinstance(extractor, kr.Mfcc) else kr.Mfcc(), model)


def test_within_the_tolerance_neither_the_warp_nor_the_equalisation_acts():
    fbank = kr.Fbank()
    features = partial(kr.robust_feats, SPEAKER, fbank, small_model(fbank), vts=False)
    assert_tables_close(features(tolerance=100), features(estimate_warp=False, heq=False), 1e-3)
    assert distance(features(tolerance=0), features(tolerance=100)) > 0.01


def test_a_version_1_model_that_is_saved_again_keeps_its_features():
    kr.save_stats("m", kr.load_stats(FOLDER / "robust/data/clean-16000.stats", kr.CleanModel))
    assert_tables_close(kr.robust_feats(SPEAKER, MFCC, kr.load_stats("m", kr.CleanModel)), robust_feats(SPEAKER, MFCC))


def test_the_order_of_a_speakers_utterances_does_not_matter(data):
    results = []
    for order in ("a1 a2 b1 b2", "b2 a1 b1 a2"):
        Path("spk2utt").write_text(f"s {order}\n")
        run(
            "compute-robust-feats",
            "--clean-model=builtin",
            "--max-frames=200",
            "--spk2utt=ark:spk2utt",
            "scp:wav.scp",
            "ark:o",
        )
        results.append(read_table("ark:o"))
        assert list(results[-1]) == order.split()
    assert_tables_close(results[0], dict(sorted(results[1].items())))
    assert_tables_close(robust_feats(data), dict(sorted(robust_feats(dict(reversed(data.items()))).items())))


@pytest.mark.parametrize("version", [2, 3])
def test_later_versions_open_whole(version):
    kr.save_stats("again", model := kr.load_stats(ROOT / f"tests/formats/clean-model-{version}.bin", kr.CleanModel))
    assert Path("again").read_bytes() == (ROOT / "tests/formats/clean-model-3.bin").read_bytes()
    assert model.variety.mismatch_mean > 0 and model.estimator is load_weights("v1")
    assert np.isfinite(kr.robust_feats({"u": speech()}, kr.Fbank(num_mel_bins=3), model)["u"]).all()
