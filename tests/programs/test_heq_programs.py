from pathlib import Path

import numpy as np
import pytest

import kaldi_robust as kr
from tests.support import assert_tables_close, read_table, run, write_table


@pytest.fixture
def feats(data):
    table = {key: kr.Mfcc()(samples) for key, samples in data.items()}
    write_table("ark,scp:in.ark,in.scp", table)
    return table


def equalised(*words, source="ark:in.ark", **settings):
    log = run("apply-heq", *words, source, "ark:out.ark", **settings).log
    return read_table("ark:out.ark"), log


def pooled(feats, group, **settings):
    """The API's result, with statistics shared by the keys that `group` maps alike."""
    stats = {key: kr.HeqStats.estimate(feats[k] for k in feats if group(k) == group(key)) for key in feats}
    return {key: kr.apply_heq(value, stats[key], **settings) for key, value in feats.items()}


def test_by_utterance(feats):
    run("compute-heq-stats", "scp:in.scp", "ark,t:stats")
    for words in ([], ["ark:stats"]):
        assert_tables_close(equalised("--sigma=2", *words)[0], pooled(feats, str, sigma=2))


@pytest.mark.parametrize("source", ["scp:in.scp", "ark:in.ark", "ark:cat in.ark |"])
def test_by_speaker(feats, source):
    run("compute-heq-stats", "--spk2utt=ark:spk2utt", source, "ark,scp:stats,stats.scp")
    for words in ([], ["scp:stats.scp"], ["ark,s,cs:cat stats |"]):
        assert_tables_close(equalised("--utt2spk=ark:utt2spk", *words)[0], pooled(feats, lambda key: key[0]))
    assert "need --utt2spk" in equalised("ark:stats", status=1)[1]


def test_globally(feats):
    run("compute-heq-stats", "ark:in.ark", "stats")
    assert_tables_close(equalised("stats")[0], pooled(feats, len))


def test_a_target_with_the_recipes_mean_subtraction_and_deltas(feats):
    run("compute-heq-stats", "--spk2utt=ark:spk2utt", "--subtract-mean", "--add-deltas", "ark:in.ark", "target")
    means = {speaker: np.vstack([feats[speaker + "1"], feats[speaker + "2"]]).mean(axis=0) for speaker in "ab"}
    target = kr.HeqStats.estimate(kr.add_deltas(value - means[key[0]]) for key, value in feats.items())
    expected = {key: kr.apply_heq(kr.add_deltas(value), target=target) for key, value in feats.items()}
    assert_tables_close(equalised("--add-deltas", "--target=target")[0], expected, 1e-4)
    assert "13 dimensions but the target has 39" in equalised("--target=target", status=1)[1]


def test_statistics_of_parallel_jobs_merge(feats):
    for job, keys in enumerate([["a1", "b1"], ["a2", "b2"]]):
        write_table(f"ark:{job}.ark", {key: feats[key] for key in keys})
        run("compute-heq-stats", f"ark:{job}.ark", f"{job}.global")
        run("compute-heq-stats", "--spk2utt=ark:spk2utt", f"ark:{job}.ark", f"ark:{job}.speakers")
    run("merge-robust-stats", "global", "0.global", "1.global")
    assert_tables_close(equalised("global")[0], pooled(feats, len), 0.02)
    run("merge-robust-stats", "ark:speakers", "ark:0.speakers", "ark:1.speakers")
    assert_tables_close(equalised("--utt2spk=ark:utt2spk", "ark:speakers")[0], pooled(feats, lambda key: key[0]), 0.02)


def test_nan_and_empty_matrices_do_not_touch_a_speakers_statistics(feats):
    spoiled = feats | {"a2": np.full((5, 13), np.nan, np.float32), "b1": np.empty((0, 0), np.float32)}
    write_table("ark:in.ark", spoiled)
    run("compute-heq-stats", "--spk2utt=ark:spk2utt", "ark:in.ark", "ark:stats")
    expected = {"a1": kr.apply_heq(feats["a1"]), "b1": spoiled["b1"], "b2": kr.apply_heq(feats["b2"])}
    for words in ([], ["ark:stats"]):
        result, log = equalised("--utt2spk=ark:utt2spk", *words)
        assert_tables_close(result, expected)
        assert "Skipping a2: frame 0, column 0 is nan" in log and "Done 3 out of 4" in log


def test_scattered_speakers_are_reported(feats):
    write_table("ark:in.ark", {key: feats[key] for key in ("a1", "b1", "a2")})
    result, log = equalised("--utt2spk=ark:utt2spk")
    assert list(result) == ["a1", "b1", "a2"] and "of a are not consecutive" in log


def test_a_failed_estimate_keeps_the_earlier_file(feats):
    Path("stats").write_text("precious")
    assert "no frames" in run("compute-heq-stats", "ark:/dev/null", "stats", status=1).log
    assert Path("stats").read_text() == "precious" and not list(Path().glob("*.partial"))


@pytest.mark.parametrize("source", ["ark:in.ark", "scp:in.scp"])
def test_an_output_that_is_also_the_input_is_refused(feats, source):
    assert "is also an input" in run("apply-heq", source, "ark:./in.ark", status=1).log
    assert_tables_close(read_table("ark:in.ark"), feats)
