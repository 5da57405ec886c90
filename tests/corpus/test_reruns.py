"""A rerun makes only what is missing, and replaces or deletes only what we wrote and nobody has changed."""

import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import kaldi_robust as kr
from kaldi_robust.corpus import recipes
from kaldi_robust.corpus.ledger import WORK
from tests.corpus.corpora import WORDS, assert_valid, call_of_two, contents, lines, write_files
from tests.programs.comparing import compare
from tests.support import ROOT, read_table, shell, speech

ENHANCE = "wav-enhance", "--data-dir", "src", "dst"
SEGMENT = "segment", "src", "dst"
PPDN = "apply-ppdn", "--data-dir", "src", "dst"
FOLDERS = [("wav-enhance", "audio", "dst"), ("apply-ppdn", "audio", "dst")]


@pytest.fixture(autouse=True)
def source(in_scratch_folder):
    noisy = WORDS + np.random.default_rng(0).normal(0, 300, len(WORDS))
    write_files({"audio/a1.wav": noisy, "audio/a2.wav": noisy[800:], "audio/b1.wav": noisy[1600:]})
    write_files({"src/wav.scp": "a1 audio/a1.wav\na2 audio/a2.wav\nb1 audio/b1.wav\n"})
    write_files({"src/utt2spk": "a1 a\na2 a\nb1 b\n"})


def times(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("words", [ENHANCE, SEGMENT, PPDN, *FOLDERS])
def test_with_nothing_to_do_nothing_is_written(program, words):
    program(*words)
    before = times("dst")
    assert "has made 3 of the 3" in program(*words, "--nj=2")
    assert times("dst") == before


@pytest.mark.parametrize("words", [ENHANCE, SEGMENT, PPDN, *FOLDERS])
def test_new_audio_and_a_new_release_are_noticed(program, words, monkeypatch):
    program(*words)
    before, status = contents("dst"), os.stat("audio/a1.wav")
    write_files({"audio/a1.wav": np.pad(WORDS[:12000], (12000, 0))})  # with the same size, inode and time
    os.utime("audio/a1.wav", ns=(status.st_atime_ns, status.st_mtime_ns))
    assert "has made 2 of the 3" in program(*words) and contents("dst") != before
    monkeypatch.setattr(recipes, "release", lambda: "later")
    assert "An earlier run" not in program(*words) and not Path("dst/.backup").exists()


@pytest.mark.parametrize(
    ("words", "options"), [(ENHANCE, []), (ENHANCE, ["--strength=1"]), (PPDN, []), (PPDN, ["--online"])]
)
def test_a_run_that_fails_deletes_nothing(program, words, options):
    program(*words)
    program("make-feats", "dst")
    before = contents("dst")
    os.rename("audio/a2.wav", "away.wav")
    assert "stays as it was" in program(*words, *options, status=255)
    assert before.items() <= contents("dst").items()
    os.rename("away.wav", "audio/a2.wav")
    assert "has made 2 of the 3" in program(*words, *options)
    assert len(os.listdir("dst/audio")) == 3 and Path("dst/feats.scp").exists() == (not options)


def test_audio_whose_source_has_left_the_folder_goes_to_the_backup(program):
    program("wav-enhance", "--data-dir", "audio", "dst")
    (path,) = Path("dst/audio").glob("a2.*")
    made = path.read_bytes()
    os.remove("audio/a2.wav")
    assert path.name in program("wav-enhance", "--data-dir", "audio", "dst")
    assert Path("dst/.backup/audio", path.name).read_bytes() == made and list(lines("dst/wav.scp")) == ["a1", "b1"]


def test_a_file_that_never_worked_does_not_hold_up_the_others(program):
    write_files({"audio/bad.wav": "not audio"})
    program("wav-enhance", "--data-dir", "audio", "dst", status=255)
    write_files({"audio/c1.wav": WORDS})
    program("wav-enhance", "--data-dir", "audio", "dst", status=255)
    assert list(lines("dst/wav.scp")) == ["a1", "a2", "b1", "c1"]
    assert_valid("dst")


@pytest.mark.parametrize("words", [ENHANCE, SEGMENT, PPDN])
@pytest.mark.parametrize("change", ["nothing", "touch", "pipes", "move"])
def test_features_stay_as_long_as_the_audio_does(program, words, change):
    if change == "pipes":
        write_files({"src/wav.scp": re.sub(r" (.*)", r" cat \1 |", Path("src/wav.scp").read_text())})
    program(*words)
    program("make-feats", "dst")
    write_files({"dst/cmvn.scp": "a x\nb y\n", "dst/vad.scp": "mine\n"})
    before = contents("dst")
    if change == "touch":
        os.utime("audio/a1.wav")
    if change == "move":
        shutil.copytree("dst", "new", copy_function=shutil.copy)
    target = "new" if change == "move" else "dst"
    assert "WARNING" not in program(*words[:-1], target)
    after = contents(target)
    assert after.keys() == before.keys()
    assert all(after[name] == before[name] for name in before if name not in ("wav.scp", "utt2dur"))


def test_features_of_other_audio_go_to_the_backup_but_a_users_text_stays(program):
    program(*ENHANCE)
    program("make-feats", "dst")
    write_files({"dst/text": "a1 one\na2 two\nb1 three\n"})
    feats = read_table("scp:dst/feats.scp")
    assert "feats.scp" in program(*ENHANCE, "--strength=1")
    assert not Path("dst/feats.scp").exists() and lines("dst/text")["a2"] == "two"
    program("make-feats", "dst")
    assert_valid("dst")
    np.testing.assert_array_equal(read_table("scp:dst/.backup/feats.scp")["a1"], feats["a1"])


def test_earlier_audio_can_be_kept_for_copies_of_the_directory(program):
    program(*ENHANCE)
    before = contents("dst/audio")
    program(*ENHANCE, "--strength=1", "--keep-earlier")
    assert before.items() < contents("dst/audio").items()
    program(*ENHANCE, "--strength=1")
    assert not before.keys() & contents("dst/audio").keys()


@pytest.mark.parametrize("options", [[], ["--max-length=1"]])
def test_what_a_user_wrote_after_segment_is_backed_up(program, options):
    program(*SEGMENT)
    keys = list(lines("dst/utt2spk"))
    mine = {"utt2spk": "".join(f"{key} me\n" for key in keys), "text": "".join(f"{key} words\n" for key in keys)}
    write_files({f"dst/{name}": text for name, text in mine.items()})
    log = program(*SEGMENT, *options)
    assert re.search(r"backup.*: utt2spk", log) and Path("dst/.backup/utt2spk").read_text() == mine["utt2spk"]
    assert Path("dst/.backup/text" if options else "dst/text").read_text() == mine["text"]
    assert bool(re.search(r"backup.*: text", log)) == bool(options)
    assert_valid("dst")


def test_no_backup_is_written_over(program):
    for text in ("first\n", "second\n"):
        program(*SEGMENT)
        write_files({"dst/utt2spk": text})
    assert "utt2spk.1" in program(*SEGMENT)
    assert contents("dst/.backup") == {"utt2spk": b"first\n", "utt2spk.1": b"second\n"}


def test_an_edit_that_keeps_a_files_size_and_time_is_still_seen_before_it_is_replaced(program):
    program(*SEGMENT)
    status, edited = os.stat("dst/utt2spk"), Path("dst/utt2spk").read_text().replace(" a", " z")
    write_files({"dst/utt2spk": edited})
    os.utime("dst/utt2spk", ns=(status.st_atime_ns, status.st_mtime_ns))
    program(*SEGMENT)
    assert Path("dst/.backup/utt2spk").read_text() == edited


def test_in_a_folder_only_our_own_files_are_replaced_without_a_backup(program):
    write_files({"dst/a1.wav": "precious", "dst/notes": "mine", "elsewhere.wav": "linked"})
    os.symlink("../elsewhere.wav", "dst/a2.wav")
    assert "backup" in program("wav-enhance", "audio", "dst")
    os.chmod("dst/a1.wav", 0o600)
    write_files({"dst/b1.wav": "edited"})
    program("wav-enhance", "--strength=1", "audio", "dst")
    assert contents("dst/.backup") == {"a1.wav": b"precious", "b1.wav": b"edited"}
    assert Path("dst/.backup/a2.wav").is_symlink() and Path("elsewhere.wav").read_text() == "linked"
    assert Path("dst/notes").read_text() == "mine" and os.stat("dst/a1.wav").st_mode & 0o777 == 0o600


def test_make_feats_backs_up_the_lists_of_others_and_reuses_its_own_work(program):
    write_files({"src/feats.scp": "a1 kaldi.ark:3\n", "src/utt2dur": "a1 9\n"})
    program("make-feats", "src")
    assert contents("src/.backup") == {"feats.scp": b"a1 kaldi.ark:3\n", "utt2dur": b"a1 9\n"}
    before = times("src")
    assert "got through 3 of 3" in program("make-feats", "src") and times("src") == before
    (archive,) = Path("src/data").iterdir()
    archive.write_bytes(b"changed")
    program("make-feats", "src")
    assert len(read_table("scp:src/feats.scp")) == 3 and contents("src/.backup/data") == {archive.name: b"changed"}


def test_make_feats_notices_a_change_in_any_of_its_configs(program):
    write_files({"one.conf": "--delta-pitch-scale=1\n", "two.conf": "--delta-pitch-noise-stddev=0\n"})
    words = "make-feats", "--add-pitch", "--pitch-config=one.conf", "--pitch-config=two.conf", "src"
    program(*words)
    before = read_table("scp:src/feats.scp")["a1"]
    write_files({"one.conf": "--delta-pitch-scale=3\n"})
    program(*words)
    np.testing.assert_allclose(read_table("scp:src/feats.scp")["a1"][:, -1], 3 * before[:, -1], atol=1e-5)


@pytest.mark.parametrize(
    ("first", "second"), [(ENHANCE, SEGMENT), (SEGMENT, ENHANCE), (ENHANCE, PPDN), (PPDN, ENHANCE)]
)
def test_one_programs_directory_is_refused_to_the_other(program, first, second):
    program(*first)
    before = times("dst")
    assert "was made by" in program(*second, status=1)
    assert times("dst") == before


@pytest.mark.parametrize("name", ["segments", "utt2spk"])
@pytest.mark.parametrize("words", [ENHANCE, SEGMENT, PPDN, ("make-feats", "src"), ("inspect", "src")])
def test_an_empty_list_is_named(program, words, name):
    write_files({f"src/{name}": "\n"})
    assert f"src/{name} is empty" in program(*words, status=255) and not Path("dst").exists()


def test_no_empty_segments_is_read_or_written(program):
    write_files({"silent.wav": np.zeros(16000), "none": ""})
    assert "dst/segments would be empty" in program("segment", "silent.wav", "dst", status=1)
    assert not contents("dst")
    words = "compute-mfcc-feats", "--segments=none", "scp:src/wav.scp", "ark:out"
    assert "none is empty" in program(*words, status=255)


SCORING = {"stm": ";; head\nfb A x 0 1 hello\nfa A x 0 1 there\n", "glm": ";; rules\nB => A\n"}


def test_segment_keeps_what_still_holds(program):
    lists = {
        "utt2spk": "a1 zoe\na2 zoe\nb1 bob\n",
        "spk2gender": "bob m\nzoe f\n",
        "reco2file_and_channel": "a1 fa A\na2 fa B\nb1 fb A\n",
        "utt2lang": "a1 en\na2 fr\nb1 de\n",
        "text": "a1 one\na2 two\nb1 three\n",
    }
    write_files({f"src/{name}": text for name, text in (lists | SCORING).items()})
    assert "do not fit them: text" in program(*SEGMENT)
    assert_valid("dst")
    recordings = {key: row.split()[0] for key, row in lines("dst/segments").items()}
    for name in ("utt2spk", "utt2lang"):
        assert lines(f"dst/{name}") == {key: lines(f"src/{name}")[each] for key, each in recordings.items()}
    for name in ("spk2gender", "reco2file_and_channel", *SCORING):
        assert Path("dst", name).read_text() == Path("src", name).read_text()


def test_the_parties_of_a_call_keep_its_file_but_not_its_one_speaker(program):
    write_files({"audio/b1.wav": call_of_two(), "src/spk2gender": "a f\nb m\n"})
    write_files({"src/reco2file_and_channel": "a1 f1 A\na2 f2 A\nb1 f3 A\n"})
    log = program(*SEGMENT)
    assert_valid("dst")
    assert list(lines("dst/spk2utt")) == ["a", "b1-ch0", "b1-ch1"] and "do not fit them: spk2gender" in log
    assert list(lines("dst/reco2file_and_channel").values()) == ["f1 A", "f2 A", "f3 A", "f3 B"]


def test_the_guides_line_for_speech_detection_gives_a_valid_directory(program):
    program("segment", "audio", "data/train")
    program("make-feats", "data/train")
    write_files({"conf/mfcc.conf": "--use-energy=false\n"})
    shell(re.search(r"^    (compute-robust-vad .*)", (ROOT / "docs/guide/calls.md").read_text(), re.MULTILINE)[1])
    assert_valid("data/train")
    frames = {key: str(len(flags)) for key, flags in kr.read_matrices("scp:data/train/vad.scp")}
    assert frames == lines("data/train/utt2num_frames")


def test_compare_keeps_a_users_files_and_its_earlier_results_until_there_are_new_ones():
    write_files({"src/text": "a1 one\na2 one\nb1 one\n", "heard": "a1 one\na2 one\nb1 two\n"})
    words = "--recognizer=cat hea''rd #", "--normalize=cat"
    for _ in range(2):
        assert "backup" not in compare(*words, data="src").log
    write_files({"out/given/plain.heard/notes": "mine", "out/results.tsv": "edited"})
    os.rename("heard", "away")
    compare(*words, data="src", status=255)
    assert lines("out/given/plain.heard.earlier/hyp")["b1"] == "two"
    os.rename("away", "heard")
    compare(*words, data="src")
    assert sorted(contents("out/.backup").values()) == [b"edited", b"mine"]
    assert sorted(os.listdir("out/given")) == ["audio", "original", "plain.heard"]


def test_a_damaged_ledger_costs_only_time_and_a_later_one_is_refused(program):
    program(*ENHANCE)
    before, ledger = contents("dst"), Path("dst", WORK, "ledger")
    ledger.write_bytes(ledger.read_bytes()[:-200] + b'\n[]\n{"stamps": [[1]], "results": 3}\n\xff')
    program(*ENHANCE)
    assert contents("dst") == before
    ledger.write_text(ledger.read_text().replace('"version": 1', '"version": 2'))
    assert "later release" in program(*ENHANCE, status=255) and contents("dst") == before


def test_a_strangers_ledger_cannot_name_a_file_outside_its_folder(program):
    program(*ENHANCE)
    write_files({"victim.wav": speech()})
    status = os.stat("victim.wav")
    stamps = [[name, status.st_size, status.st_mtime_ns, ""] for name in ("audio/../../victim.wav", "../victim.wav")]
    with Path("dst", WORK, "ledger").open("a") as file:
        file.write("\n" + json.dumps({"stamps": stamps, "results": [["lists", "", ["../victim.wav"], None, True]]}))
    program(*ENHANCE)
    assert Path("victim.wav").exists()
