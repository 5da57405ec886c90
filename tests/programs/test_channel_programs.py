from pathlib import Path

import numpy as np
import pytest

import kaldi_robust as kr
from kaldi_robust.papers.channel.equalize import ChannelEq, apply_channel_eq
from kaldi_robust.papers.channel.rasta import apply_rasta
from kaldi_robust.papers.channel.stats import SilenceStats
from kaldi_robust.programs.apply_channel_eq import MAX_SPEAKERS
from tests.kaldi_models import model_bytes, random_gmm
from tests.papers.channel.channel_data import OFFSET, training_stats, utterance
from tests.support import SHARED, assert_tables_close, needs_shared, read_table, run, write_table

STATS = training_stats()
FEATS = {"a1": utterance(0) + OFFSET, "b1": utterance(1), "a2": utterance(2) + OFFSET}
GMMS = [random_gmm(seed, size=5) for seed in range(4)]


@pytest.fixture(autouse=True)
def files(in_scratch_folder):
    kr.save_stats("stats", STATS)
    write_table("ark:in", FEATS)
    Path("utt2spk").write_text("a1 a\na2 a\nb1 b\n")
    Path("mdl").write_bytes(model_bytes(GMMS))


def test_each_utterance_is_equalised_by_itself():
    run("apply-channel-eq", "--alpha=0.5", "--silence=first", "stats", "ark:in", "ark:out")
    expected = {key: feats + 0.5 * (STATS.mean[:13] - feats[:6].mean(0)) for key, feats in FEATS.items()}
    assert_tables_close(read_table("ark:out"), expected, 2e-5)


def test_speakers_may_take_turns_and_a_stream_gives_the_same():
    run("apply-channel-eq", "--utt2spk=ark:utt2spk", "--causal", "stats", "ark:in", "ark:out")
    streams, expected = {"a": ChannelEq(STATS), "b": ChannelEq(STATS)}, {}
    for key, feats in FEATS.items():
        expected[key] = np.concatenate([streams[key[0]].process(frame[None]) for frame in feats])
        streams[key[0]].end_utterance()
    assert_tables_close(read_table("ark:out"), expected)


def test_a_forgotten_speaker_is_reported():
    speakers = [*range(MAX_SPEAKERS + 1), 0]
    write_table("ark:in", {f"u{n}": FEATS["a1"][:9] for n in range(len(speakers))})
    Path("utt2spk").write_text("".join(f"u{n} s{speaker}\n" for n, speaker in enumerate(speakers)))
    assert run("apply-channel-eq", "--utt2spk=ark:utt2spk", "stats", "ark:in", "ark:out").log.count("since s0") == 1


def test_a_bad_utterance_costs_only_itself():
    bad = {"a0": FEATS["a1"] * np.nan, "empty": np.empty((0, 0), "f"), "a1": FEATS["a1"], "lost": FEATS["b1"]}
    write_table("ark:in", bad | {"a2": FEATS["a2"][:, :5].copy()})
    Path("utt2spk").write_text("a0 a\nempty a\na1 a\na2 a\n")
    log = run("apply-channel-eq", "--utt2spk=ark:utt2spk", "stats", "ark:in", "ark:out").log
    assert all(words in log for words in ("Skipping a0", "no line for 'lost'", "Skipping a2", "Done 2 out of 5"))
    assert_tables_close(read_table("ark:out"), {"empty": bad["empty"], "a1": apply_channel_eq(FEATS["a1"], STATS)})


def test_a_dimension_mismatch_is_fatal():
    write_table("ark:in", {"a1": np.ones((9, 40), "f")})
    log = run("apply-channel-eq", "stats", "ark:in", "ark:out", status=255).log
    assert "ERROR" in log and "40 dimensions but the silence statistics have 39" in log


def test_rasta_starts_anew_for_each_utterance():
    run("apply-rasta", "--pole=0.94", "ark:in", "ark:out")
    assert_tables_close(read_table("ark:out"), {key: apply_rasta(feats, pole=0.94) for key, feats in FEATS.items()})


def test_statistics_from_features():
    run("compute-silence-stats", "--add-deltas", "--binary=false", "ark:in", "out")
    expected = SilenceStats.estimate(map(kr.add_deltas, FEATS.values()))
    np.testing.assert_array_equal(kr.load_stats("out", SilenceStats).gaussians, expected.gaussians)


@pytest.mark.parametrize(
    ("words", "pdfs"), [([], [0, 1]), (["--states=1"], [1]), (["--silence-phones=1:2:4"], [0, 1, 2, 3])]
)
def test_statistics_from_a_model_are_the_moments_of_its_silence(words, pdfs):
    run("gmm-silence-stats", *words, "mdl", "out")
    weights, means, variances = (np.concatenate(each) for each in zip(*(GMMS[pdf] for pdf in pdfs), strict=True))
    mean, square = weights @ means / len(pdfs), weights @ (variances + means**2) / len(pdfs)
    stats = kr.load_stats("out", SilenceStats)
    np.testing.assert_allclose([stats.mean, stats.variance], [mean, square - mean**2], atol=1e-5)


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("--silence-phones=1:3 mdl out", 255, "has 3, but the model's phones run from 1 to 4, with gaps"),
        ("--states=2 mdl out", 255, "has 2, but the silence phones have the states 0:1"),
        ("--silence-phones=SIL mdl out", 1, "whole numbers with colons"),
        ("--static-dim=2 mdl out", 1, "does not divide the 3 dimensions"),
        ("mdl ark:out", 1, "one global file"),
        ("mdl mdl", 1, "also an input"),
    ],
)
def test_wrong_requests_write_nothing(words, status, message):
    assert message in run("gmm-silence-stats", *words.split(), status=status).log
    assert not Path("out").exists() and Path("mdl").read_bytes() == model_bytes(GMMS)


@needs_shared
def test_kaldis_own_model_has_the_silence_of_real_recordings():
    model = SHARED / "data/kaldi/raw"
    phones = (model / "silence.csl").read_text().strip()
    run("gmm-silence-stats", f"--silence-phones={phones}", model / "final.mdl", "out")
    stats, mfcc = kr.load_stats("out", SilenceStats), kr.Mfcc(use_energy=False)
    paths = sorted((SHARED / "data/an4/wav").rglob("*.wav"))[::20]
    starts = np.concatenate([mfcc(kr.read_audio(path)[0], full_scale=32768)[:6] for path in paths])
    assert (stats.dim, stats.static_dim) == (39, 13)
    assert (np.abs(starts.mean(0) - stats.mean[:13]) < 0.75 * stats.variance[:13] ** 0.5).all()
