import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from egs.experiments.vowels import corpus
from egs.experiments.vowels.classifiers import KINDS, Classifier
from egs.experiments.vowels.tables import accuracies, prepared
from kaldi_robust.errors import InputError, InputWarning
from kaldi_robust.io.models import read_model
from tests.kaldi_models import model_bytes, random_gmm
from tests.support import ROOT, SHARED, kaldi, needs_kaldi, needs_shared, shell, wav_bytes


def clusters(counts, dim=4, seed=0):
    rng = np.random.default_rng(seed)
    parts = [rng.normal(rng.normal(0, 1, dim), 1, (n, dim)) @ rng.normal(np.eye(dim), 0.3) for n in counts]
    return np.vstack(parts).astype(np.float32), np.repeat(list("abcd")[: len(counts)], counts)


@given(st.sampled_from(KINDS), st.integers(0, 1000), st.integers(2, 6))
def test_decisions_match_scipys_densities(kind, seed, dim):
    feats, labels = clusters([20, 50, 130], dim, seed)
    parts = [feats[labels == name].astype(float) for name in "abc"]
    pooled = sum((len(part) - 1) * np.cov(part.T) for part in parts) / (len(feats) - 3)
    points = np.random.default_rng(seed).normal(0, 2, (200, dim)).astype(np.float32)
    expected = np.transpose(
        [
            stats.multivariate_normal.logpdf(points, part.mean(axis=0), covariance) + np.log(len(part) / len(feats))
            for part in parts
            for covariance in [{"MXL-1": pooled.diagonal().mean(), "MXL-2": np.cov(part.T), "MXL-3": pooled}[kind]]
        ]
    )
    classifier = Classifier(kind, feats, labels)
    np.testing.assert_allclose(classifier.log_scores(points), expected, rtol=1e-6)
    assert classifier(points).tolist() == ["abc"[best] for best in expected.argmax(axis=1)]


@pytest.mark.parametrize("kind", KINDS)
def test_tiny_classes_and_redundant_features_are_regularised(kind):
    feats, labels = clusters([1, 2, 40, 40])
    feats = np.c_[feats + 30 * (labels[:, None] == list("abcd")), feats[:, 0] * 0 + 5][:, [0, 0, 1, 2, 3, 4]]
    classifier, moved = Classifier(kind, feats, labels), feats + 0.1 * np.array([1, 1, 1, -1, 1, 0])
    assert np.isfinite(classifier.log_scores(feats + np.arange(6))).all()
    assert (classifier(moved) == labels).all()


@pytest.mark.parametrize("counts", [[9], [1, 1, 1]])
def test_too_little_to_train_on_is_an_error(counts):
    with pytest.raises(InputError, match="cannot train a classifier"):
        Classifier("MXL-2", *clusters(counts))


def test_equalisation_undoes_a_monotonic_mismatch_that_cmvn_cannot():
    feats, labels = clusters([200] * 4, 14)
    results = accuracies(feats, np.exp(feats), labels, np.arange(800) % 8, 2, False, "exact")
    scores = [results["Mismatched", "MXL-3", 14, method] for method in ("Baseline", "CMVN", "HEQ", "HEQ + PCA")]
    assert max(scores[:2]) + 10 < scores[2] == scores[3] == results["Matched", "MXL-3", 14, "HEQ"]


def test_tokens_are_equalised_even_if_their_order_looks_like_steady_noise():
    """A token is like its neighbour, and unlike those further off."""
    draws = np.random.default_rng(0).exponential(size=(401, 14)).astype(np.float32)
    feats = draws[1:] + draws[:-1]
    equalised = prepared(feats, np.zeros(400), np.ones(400, bool), "exact")["HEQ"]
    np.testing.assert_allclose(equalised.std(axis=0), 0.2, atol=0.02)


def test_no_speaker_is_tested_on_its_own_examples():
    feats, labels = clusters([50] * 4, 14)
    assert set(accuracies(feats, feats, labels, labels, 4, False, "exact").values()) == {0}


def test_a_token_is_the_middle_third_of_its_vowel():
    ramp, vowels = np.arange(20.0)[:, None] ** 2, [corpus.Vowel("A", 3, 12), corpus.Vowel("B", 19, 20)]
    aligned = {"same": corpus.Aligned(20, vowels), "other": corpus.Aligned(40, vowels)}
    with pytest.warns(InputWarning, match="other: it has 20 frames but its alignment has 40"):
        found = corpus.tokens(iter([("same", ramp), ("other", ramp), ("unaligned", ramp)]), aligned)
    assert {key: rows.ravel().tolist() for key, rows in found.items()} == {"same": [(36 + 49 + 64) / 3, 361]}


def test_the_telephone_copy_keeps_only_its_band(tmp_path):
    (tmp_path / "a.wav").write_bytes(wav_bytes(np.random.default_rng(0).normal(0, 1000, 32000)))
    (tmp_path / "wav.scp").write_text("a cat a.wav |\n")
    (tmp_path / "copy").mkdir()
    corpus.write_telephone_copy(tmp_path, tmp_path / "copy")
    samples, rate = soundfile.read((tmp_path / "copy/wav.scp").read_text().split()[1], dtype="int16")
    hertz, power = signal.welch(samples.astype(float), rate)
    ratio = power[(hertz > 500) & (hertz < 3200)].mean() / power[hertz > 3800].mean()
    assert len(samples) == 32000 and 10 * np.log10(ratio) == pytest.approx(30 + 10 * np.log10(8000 / 3100), abs=0.5)


@needs_kaldi
@needs_shared
def test_vowels_lie_where_kaldi_puts_them():
    folder = SHARED / "data/kaldi/cmn"
    rspecifier = f"ark:gunzip -c {folder}/train.ali.gz |"
    names = corpus.vowel_names(folder / "phones.txt", ["iy", "EY", "OW"])
    expected = {}
    text = kaldi("ali-to-phones", "--write-lengths", folder / "final.mdl", rspecifier, "ark,t:-").stdout.decode()
    for key, *words in map(str.split, text.replace(";", "").splitlines()):
        phones, lengths = np.array(words, int).reshape(-1, 2).T
        spans = zip(phones, lengths, np.cumsum(lengths), strict=True)
        expected[key] = [(names[phone], stop - length, stop) for phone, length, stop in spans if phone in names]
    found = corpus.read_vowels(read_model(str(folder / "final.mdl")), rspecifier, names)
    assert len(names) == 12 and {key: value.vowels for key, value in found.items()} == expected


def test_the_script_prints_four_tables(data, tmp_path):
    (tmp_path / "final.mdl").write_bytes(model_bytes([random_gmm(seed) for seed in range(4)]))
    (tmp_path / "phones.txt").write_text("<eps> 0\nsil 1\nAA1_B 2\niy 4\n")
    frames = {key: (len(samples) - 240) // 160 for key, samples in data.items()}
    lines = (
        f"{key} {' '.join(map(str, np.resize([1, 6, 6, 6, 6, 10, 10, 10, 10, 10], n)))}\n" for key, n in frames.items()
    )
    (tmp_path / "ali").write_text("".join(lines))
    command = f"PYTHONPATH={ROOT}:$PYTHONPATH python -m egs.experiments.vowels.tables . phones.txt final.mdl ark:ali"
    output = shell(f"{command} --folds=2").stdout.decode()
    assert "108 vowels of 2 speakers" in output and "AA 54, IY 54" in output and output.count("| 14 |") == 4
