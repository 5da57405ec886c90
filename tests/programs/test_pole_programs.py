import re
from pathlib import Path

import numpy as np
import pytest

import kaldi_robust as kr
from kaldi_robust.papers.poles.feats import normalized_mlpcc
from kaldi_robust.papers.poles.mlpcc import Mlpcc
from kaldi_robust.papers.poles.polar import by_frame
from kaldi_robust.papers.poles.stats import PoleStats, pool_utterances, utterance_stats
from tests.support import assert_tables_close, read_table, run, wav_bytes


def features(*options, source="scp:wav.scp"):
    run("compute-mlpcc-feats", *options, source, "ark:feats.ark")
    return read_table("ark:feats.ark")


def stats_of(data, keys):
    return pool_utterances(utterance_stats(Mlpcc(), data[key], key) for key in keys)


def test_plain_features_with_deltas(data):
    expected = {key: kr.add_deltas(Mlpcc()(samples, key=key)) for key, samples in data.items()}
    assert_tables_close(features("--add-deltas"), expected)


@pytest.mark.parametrize("scope", ["utterance", "speaker", "global"])
def test_stored_and_estimated_statistics_agree_with_the_library(data, scope):
    shared = {"utterance": 2, "speaker": 1, "global": 0}[scope]  # letters of the key
    stats = {key: stats_of(data, [other for other in data if other[:shared] == key[:shared]]) for key in data}
    expected = {key: normalized_mlpcc(samples, stats=stats[key], key=key) for key, samples in data.items()}
    name = "stats" if scope == "global" else "ark,t:stats"
    spk2utt, utt2spk = (["--spk2utt=ark:spk2utt"], ["--utt2spk=ark:utt2spk"]) if scope == "speaker" else ([], [])
    run("compute-pole-stats", *spk2utt, "scp:wav.scp", name)
    assert_tables_close(features("--normalize=both", f"--stats={name}", *utt2spk), expected)
    if scope != "global":  # in another order, from a command, with the speakers interleaved
        estimated = features("--normalize=both", *utt2spk, source="scp:sort -k1.2 wav.scp |")
        assert_tables_close(dict(sorted(estimated.items())), expected)


def test_the_first_pass_takes_what_ppdn_gives_the_second(data):
    Path("alone").write_text("".join(f"{key} {key}\n" for key in data))
    options = "--normalize=radius", "--ppdn=batch"
    assert_tables_close(features(*options, "--utt2spk=ark:alone"), features(*options))


def test_clean_statistics_of_the_input_itself_change_nothing(data):
    log = run("compute-pole-stats", "scp:wav.scp", "all").log
    assert f"formant 2 in 536 frames: angle mean {kr.load_stats('all', PoleStats).angle_means()[1]:.4f}" in log
    expected = {key: Mlpcc()(samples, key=key) for key, samples in data.items()}
    assert_tables_close(features("--normalize=both", "--stats=all", "--clean-stats=all"), expected, atol=1e-5)


def test_invalid_frames_are_counted_in_the_log(data):
    log = run("compute-mlpcc-feats", "--off-axis-radius=0.9", "scp:wav.scp", "ark:feats.ark").log
    models = [Mlpcc().predictors(samples, key) for key, samples in data.items()]
    unstable = sum(np.abs(np.roots(a)).max() >= 0.9 for model in models for a in by_frame(model.lpc, model.frames))
    assert 0 < unstable < 536
    assert re.search(rf"among 536 .* pi: 0, .* 1: 0, formants swapped: 0, .* circle: {unstable}\n", log)


def test_bad_and_short_utterances_cost_only_themselves(data):
    Path("a2.wav").write_bytes(b"not audio")
    Path("b1.wav").write_bytes(wav_bytes(data["b1"][:100]))
    Path("b2.wav").write_bytes(wav_bytes(data["b2"][:3200]))
    log = run("compute-mlpcc-feats", "--normalize=both", "--utt2spk=ark:utt2spk", "scp,p:wav.scp", "ark:feats.ark").log
    assert log.count("Skipping a2") == log.count("19 frames with poles") == 1 and "Done 3 out of 4" in log
    assert [len(feats) for feats in read_table("ark:feats.ark").values()] == [119, 0, 19]


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["--utt2spk=ark:utt2spk", "scp:-"], 1, "reads the audio twice"),
        (["--utt2spk=ark:utt2spk", "scp:/dev/stdin"], 1, "reads the audio twice"),
        (["--clean-stats=ark:stats", "scp:wav.scp"], 1, "one global file"),
        (["--num-mel-bins=23", "scp:wav.scp"], 1, "--num-mel-bins=40, but --num-mel-bins=23"),
        (["--clean-stats=stats", "scp:wav.scp"], 255, "--lpc-order=12, but --lpc-order=11"),
        (["--stats=stats", "scp:wav.scp"], 255, "--lpc-order=12, but --lpc-order=11"),
        (["--off-axis-radius=0.1", "scp:wav.scp"], 1, "at least 0.5"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(data, words, status, message):
    kr.save_stats("stats", PoleStats.estimate(data.values(), Mlpcc(lpc_order=12)))
    assert message in run("compute-mlpcc-feats", "--normalize=both", *words, "ark:feats.ark", status=status).log
    assert not Path("feats.ark").exists()


def test_a_table_of_another_analysis_replaces_nothing_and_is_not_blamed_on_its_keys(data):
    run("compute-pole-stats", "--lpc-order=12", "scp:wav.scp", "ark:stats")
    Path("feats.ark").write_text("earlier")
    words = ["--normalize=radius", "--stats=ark:stats", "scp:wav.scp", "ark:feats.ark"]
    log = run("compute-mlpcc-feats", *words, status=1).log
    assert "--lpc-order=12, but --lpc-order=11" in log and "need --utt2spk" not in log
    assert Path("feats.ark").read_text() == "earlier"
