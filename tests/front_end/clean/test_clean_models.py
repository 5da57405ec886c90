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
from tests.front_end.clean.examples import model_of_real_speech, small_model, without_estimator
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
VERSION_1 = ROOT / "tests/release/1b41ff0/clean.mdl"

with_and_without_estimator = pytest.mark.parametrize(
    "variant", [lambda model: model, without_estimator], ids=["whole", "stages alone"]
)


def robust_feats(utterances, extractor=None, **options):
    extractor = extractor or kr.Mfcc()
    return kr.robust_feats(utterances, extractor, small_model(extractor), **options)


def real_feats(utterances, model, **options):
    return kr.robust_feats(utterances, MFCC, model, full_scale=32768, **options)


@pytest.fixture
def stored_model():
    kr.save_stats("clean.mdl", small_model(kr.Mfcc()))


def normalised(utterances, mfcc=MFCC):
    feats = {key: mfcc(samples, key=key, full_scale=32768) for key, samples in utterances.items()}
    mean = np.vstack(list(feats.values())).mean(axis=0)
    return {key: kr.add_deltas(value - mean) for key, value in feats.items()}


@pytest.mark.parametrize("mfcc", [MFCC, kr.Mfcc(), kr.Mfcc(sample_frequency=8000)])
def test_with_every_stage_off_it_is_the_recipes_own_pipeline(mfcc):
    features = partial(kr.robust_feats, SPEAKER, mfcc, add_deltas=True)
    assert_tables_close(features(without_estimator(small_model(mfcc)), **OFF), normalised(SPEAKER, mfcc), 1e-3)
    assert_tables_close(features(small_model(mfcc), **OFF), features(), 1e-3)


def test_the_short_form_is_the_long_ones_statics_at_the_clean_mean():
    short, long = (np.vstack(list(robust_feats(SPEAKER, MFCC, add_deltas=d).values())) for d in (False, True))
    mean = small_model(MFCC).mean[:13]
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
    model = without_estimator(small_model(mfcc))  # whose memory would run on from one part into the next
    features = partial(
        kr.robust_feats, extractor=mfcc, clean_model=model, estimate_warp=False, max_frames=500, **SMOOTH
    )
    whole = features({"u": np.r_[first, second]})["u"]
    assert len(whole) == 1000
    np.testing.assert_allclose(whole[500:], features({"u": second})["u"], atol=0.01)


@given(top=st.floats(-3.4, 3.4), start=st.integers(-9, 9))
def test_the_climb_finds_the_top_of_a_parabola(top, start):
    assert climb(lambda x: -((x - top) ** 2), start, 4) == pytest.approx(top, abs=1e-9)


def test_the_climb_stops_at_its_limit_and_before_a_forbidden_warp():
    assert climb(float, 0, 4) == 4
    assert climb(lambda x: x if x < 3 else -np.inf, 0, 4) == 2


def distance(feats, reference):
    a, b = (np.vstack(list(table.values())) for table in (feats, reference))
    return np.square((a - b) / b.std(axis=0)).mean()


def distances_in_noise(model):
    """How far noisy speech lies from the clean features: with no stage, with VTS, and with the fusion network."""
    clean, rng = real_speaker(), np.random.default_rng(0)
    noisy = {key: x + rng.normal(0, x.std() / 3, len(x)) for key, x in clean.items()}
    stages = [{}, {"vts": True, "fusion": False}, {"vts": True}]
    return [distance(real_feats(noisy, model, add_deltas=True, **OFF | on), normalised(clean)) for on in stages]


@needs_shared
def test_each_stage_brings_noisy_speech_closer_to_the_clean_features():
    model = model_of_real_speech(MFCC)
    none, vts, fusion = distances_in_noise(without_estimator(model))
    assert fusion < vts < none and fusion < 0.75 * none
    estimator, estimator_and_vts, whole = distances_in_noise(model)
    assert whole < estimator_and_vts < estimator < none and whole < fusion


@needs_shared
@with_and_without_estimator
def test_the_warp_undoes_a_shorter_vocal_tract(variant):
    clean, model = real_speaker(), variant(model_of_real_speech(MFCC))
    small = {key: resample_poly(x.astype(float), 4, 5) for key, x in clean.items()}

    def mismatch(**options):
        a, b = (real_feats(table, model, **options) for table in (small, clean))
        aligned = {key: b[key][np.minimum(np.arange(len(a[key])) * 5 // 4, len(b[key]) - 1)] for key in a}
        return distance(a, aligned)

    assert mismatch() < 0.5 * mismatch(estimate_warp=False)


@needs_shared
@with_and_without_estimator
def test_the_equalisation_gives_noisy_speech_the_spread_of_the_training_speech(variant):
    model, rng = variant(model_of_real_speech(MFCC)), np.random.default_rng(0)
    noisy = {key: x + rng.normal(0, x.std(), len(x)) for key, x in real_speaker().items()}
    levels, quantiles = model.histogram.levels, model.histogram.quantiles[:13]
    wanted = np.array([np.interp([0.1, 0.9], levels, row) for row in quantiles]).T

    def error(heq):
        cepstra = np.vstack(list(real_feats(noisy, model, add_deltas=True, **OFF | {"heq": heq}).values()))[:, :13]
        return np.abs((np.quantile(cepstra, [0.1, 0.9], axis=0) - wanted) / (wanted[1] - wanted[0])).mean()

    assert error(heq=True) < 0.5 * error(heq=False)


@needs_shared
def test_the_tolerance_leaves_a_usual_speaker_alone_and_still_warps_a_far_one():
    model, usual = model_of_real_speech(MFCC), real_speaker()
    far = {key: resample_poly(x.astype(float), 2, 3) for key, x in usual.items()}

    def moved(speaker):
        tolerant = real_feats(speaker, model, heq=False, tolerance=2)
        return distance(tolerant, real_feats(speaker, model, heq=False, estimate_warp=False))

    assert moved(usual) < 1e-6 and moved(far) > 0.1


@needs_shared
@with_and_without_estimator
def test_digital_zeros_around_speech_hardly_move_its_features(variant):
    clean, model = real_speaker(), variant(model_of_real_speech(MFCC))
    padded = real_feats({key: np.pad(x, 8000) for key, x in clean.items()}, model)
    plain = real_feats(clean, model)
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


def test_the_program_goes_by_utterance_without_speakers(data, stored_model):
    Path("a1.wav").write_bytes(wav_bytes([]))
    log = run(
        "compute-robust-feats",
        "--clean-model=clean.mdl",
        "--heq=false",
        "--write-utt2dur=ark,t:utt2dur",
        "scp:wav.scp",
        "ark:out.ark",
    ).log
    del data["a1"]
    assert_tables_close(
        read_table("ark:out.ark"), {k: robust_feats({k: x}, **SMOOTH)[k] for k, x in data.items()}, 0.01
    )
    assert "version 1" not in log and "Done 3 out of 4" in log and Path("utt2dur").read_text().startswith("a2 1.3")


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        (
            "compute-robust-feats --clean-model=clean.mdl --num-mel-bins=40 scp:wav.scp ark:o",
            255,
            "23, but --num-mel-bins=40",
        ),
        ("compute-robust-feats --clean-model=clean.mdl --vtln-warp=0.9 scp:wav.scp ark:o", 1, "--estimate-warp=false"),
        ("est-clean-model scp:wav.scp o", 1, "1000 frames of speech or more, not 532"),
        ("est-clean-model scp:wav.scp ark:o", 1, "one global file"),
    ],
)
def test_misuse_names_its_cause_and_writes_nothing(data, stored_model, command, status, message):
    assert message in run(*command.split(), status=status).log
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
    mfcc, stored = kr.Mfcc(num_mel_bins=8, num_ceps=5), kr.load_stats(VERSION_1, kr.CleanModel)
    kr.save_stats("m", stored)
    again = kr.load_stats("m", kr.CleanModel)
    assert again.estimator is None and again.variety is None
    assert_tables_close(kr.robust_feats(SPEAKER, mfcc, again), kr.robust_feats(SPEAKER, mfcc, stored))


def test_a_version_1_model_runs_without_the_estimator_and_the_program_says_so(data):
    mfcc, model = kr.Mfcc(num_mel_bins=8, num_ceps=5), kr.load_stats(VERSION_1, kr.CleanModel)
    assert_tables_close(kr.robust_feats(SPEAKER, mfcc, model, add_deltas=True, **OFF), normalised(SPEAKER, mfcc), 1e-3)
    options = "--num-mel-bins=8", "--num-ceps=5", f"--clean-model={VERSION_1}"
    assert "version 1" in run("compute-robust-feats", *options, "scp:wav.scp", "ark:out.ark").log


def test_the_order_of_a_speakers_utterances_does_not_matter(data, stored_model):
    results = []
    for order in ("a1 a2 b1 b2", "b2 a1 b1 a2"):
        Path("spk2utt").write_text(f"s {order}\n")
        run(
            "compute-robust-feats",
            "--clean-model=clean.mdl",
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
