"""kaldi-robust copy-data-dir."""

from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaldi_robust.corpus.reading import Corpus
from kaldi_robust.corpus.sampling import spread_over_speakers
from kaldi_robust.io.tables.maps import KeyMap
from tests.egs.recipes import link_recipe, sh
from tests.support import needs_kaldi_scripts, run, speech, wav_bytes

LISTS = {
    "wav.scp": ["r2 sox b.flac -t wav - |", "r1 a.wav", "spare c.wav"],
    "segments": ["b-1 r2 0 1", "a-2 r1 1 2", "a-1 r1 0 1"],
    "utt2spk": ["b-1 b", "a-2 a", "a-1 a"],
    "text": ["b-1 THREE", "a-2 TWO", "a-1 ONE", "c-1 STRAY"],
    "spk2gender": ["b f", "a m"],
    "reco2dur": ["r1 2", "r2 1", "spare 1"],
    "feats.scp": ["a-1 old.ark:4"],
}


def copy(*words, status=0):
    return run("kaldi-robust", "copy-data-dir", *words, status=status).log


def lists_in(folder):
    return {path.name: path.read_text().splitlines() for path in Path(folder).iterdir() if path.is_file()}


@pytest.fixture
def source():
    Path("source").mkdir()
    for name, lines in LISTS.items():
        Path("source", name).write_text("\r\n".join(lines), encoding="utf-8-sig")


def test_the_lists_come_out_sorted_whole_and_without_features(source):
    copy("source", "new")
    assert lists_in("new") == {
        "wav.scp": ["r1 a.wav", "r2 sox b.flac -t wav - |"],
        "segments": ["a-1 r1 0 1", "a-2 r1 1 2", "b-1 r2 0 1"],
        "utt2spk": ["a-1 a", "a-2 a", "b-1 b"],
        "spk2utt": ["a a-1 a-2", "b b-1"],
        "text": ["a-1 ONE", "a-2 TWO", "b-1 THREE"],
        "spk2gender": ["a m", "b f"],
        "reco2dur": ["r1 2", "r2 1"],
    }


@needs_kaldi_scripts
@pytest.mark.parametrize("limit", [0, 1, 2])
def test_kaldi_accepts_the_copy_and_any_sample(source, limit):
    link_recipe()
    copy(f"--limit={limit}", "source", "new")
    sh("utils/validate_data_dir.sh --no-feats new")
    assert len(lists_in("new")["text"]) == (limit or 3)


def test_a_folder_of_audio_gets_lists():
    Path("audio/anna").mkdir(parents=True)
    Path("audio/anna/one two.wav").write_bytes(wav_bytes(speech()))
    copy("audio", "new")
    run("compute-mfcc-feats", "scp:new/wav.scp", "ark:feats.ark")
    assert [line.split()[0] for line in lists_in("new")["spk2utt"]] == ["anna"]


def test_nothing_of_the_users_is_lost(source):
    assert "is also an input" in copy("source", "source", status=1)
    Path("mine").mkdir()
    Path("mine/text").write_text("mine\n")
    assert "did not make" in copy("source", "mine", status=1)
    copy("source", "new")
    Path("new/feats.scp").write_text("a-1 new.ark:4\n")
    copy("source", "new")
    assert Path("new/feats.scp").exists()
    copy("--limit=1", "source", "new")
    assert not Path("new/feats.scp").exists() and Path("new/.backup/feats.scp").exists()


def test_an_empty_corpus_is_refused():
    Path("source").mkdir()
    Path("source/wav.scp").touch()
    assert "wav.scp is empty" in copy("source", "new", status=255)
    assert not Path("new").exists()


def corpus_of(sizes):
    speakers = KeyMap("speakers")
    speakers.update({f"s{number}-{n}": f"s{number}" for number, size in enumerate(sizes) for n in range(size)})
    return Corpus(speakers, found_speakers=speakers)


@given(st.lists(st.integers(1, 40), min_size=1, max_size=30), st.integers(1, 300))
def test_a_sample_fills_its_limit_with_equal_shares(sizes, limit):
    sample = spread_over_speakers(corpus_of(sizes), limit)
    assert len(sample) == min(limit, sum(sizes))
    shares = Counter(sample.values())
    cut_short = [share for speaker, share in shares.items() if share < sizes[int(speaker[1:])]]
    assert not cut_short or max(shares.values()) <= min(cut_short) + 1


def test_of_very_many_speakers_a_sample_takes_some_with_ten_utterances_each():
    shares = Counter(spread_over_speakers(corpus_of([30] * 500), 200).values())
    assert list(shares.values()) == [10] * 20
    assert max(int(speaker[1:]) for speaker in shares) > 250
