from pathlib import Path

import numpy as np
import pytest

import kaldi_robust as kr
from kaldi_robust.papers.heq.sliding import SlidingHeq
from tests.support import as_flags, assert_tables_close, kaldi, needs_kaldi, read_table, run, write_table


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
    assert "13 dimensions but the target has 39" in equalised("--target=target", status=255)[1]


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


def test_the_other_forms_of_the_map(feats):
    options = {"blend": True, "prior_frames": 50, "poly_order": 5, "inverse_cdf": "marsaglia"}
    result, _ = equalised("--utt2spk=ark:utt2spk", *as_flags(options))
    assert_tables_close(result, pooled(feats, lambda key: key[0], **options))
    assert_tables_close(equalised("--blend")[0], {key: kr.apply_heq(value, blend=True) for key, value in feats.items()})


@pytest.mark.parametrize(("by_speaker", "prior"), [(False, False), (True, False), (True, True)])
def test_a_window_slides_on_through_a_speaker_and_no_further(feats, by_speaker, prior):
    stats = kr.HeqStats.estimate(feats.values())
    kr.save_stats("stats", stats)
    streams, expected = {}, {}
    for key, value in feats.items():
        new = SlidingHeq(stats if prior else None, window=150, lookahead=9)
        stream = streams.setdefault(key[0] if by_speaker else key, new)
        expected[key] = np.vstack([stream.process(value), stream.finish()])
    words = ["--utt2spk=ark:utt2spk"] if by_speaker else []
    if prior:
        words.append("stats")
    assert_tables_close(equalised("--window=150", "--lookahead=9", *words)[0], expected)


def test_pca_leaves_the_training_features_uncorrelated(feats):
    equalised("--utt2spk=ark:utt2spk")
    assert "WARNING" not in run("est-heq-pca", "--dim=10", "--binary=false", "ark:out.ark", "pca.mat").log
    result, _ = equalised("--utt2spk=ark:utt2spk", "--transform=pca.mat")
    np.testing.assert_allclose(np.corrcoef(np.vstack(list(result.values())).T), np.eye(10), atol=1e-5)
    assert "10 x 13, but features of 39" in equalised("--add-deltas", "--transform=pca.mat", status=255)[1]


@needs_kaldi
@pytest.mark.parametrize("words", [[], ["--dim=5", "--normalize-mean", "--normalize-variance", "--binary=false"]])
def test_kaldi_applies_the_matrix_alike(feats, words):
    equalised()
    run("est-heq-pca", *words, "ark:out.ark", "pca.mat")
    kaldi("transform-feats", "pca.mat", "ark:out.ark", "ark:kaldi.ark")
    assert_tables_close(equalised("--transform=pca.mat")[0], read_table("ark:kaldi.ark"), 1e-5)


def test_pca_points_out_raw_features_and_a_failure_keeps_the_earlier_matrix(feats):
    assert "pass them through apply-heq first" in run("est-heq-pca", "ark:in.ark", "pca.mat").log
    before = Path("pca.mat").read_bytes()
    assert "exceeds the 13 dimensions" in run("est-heq-pca", "--dim=14", "ark:in.ark", "pca.mat", status=1).log
    assert Path("pca.mat").read_bytes() == before


def test_options_that_conflict_or_idle_are_named(feats):
    assert "--lookahead has no effect here; it needs --window" in equalised("--lookahead=5")[1]
    assert "drop one" in equalised("--window=9", "--poly-order=3", status=1)[1]
