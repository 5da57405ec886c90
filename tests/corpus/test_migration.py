"""Directories that release 4629bde wrote in /corpus, from the audio that `write_sources` makes.

kaldi-robust make-feats listed
wav-enhance --strength=0 --data-dir listed enhanced && kaldi-robust make-feats enhanced
kaldi-robust segment calls cut && kaldi-robust make-feats --sample-frequency=8000 cut
kaldi-robust compare --strengths= "--recognizer=awk '{print $1}'" --out=compared data
"""

import os
import shutil
from pathlib import Path

import pytest

from kaldi_robust.corpus.migration import earlier_identity
from kaldi_robust.corpus.reading import open_corpus
from kaldi_robust.digest import blake2b
from tests.corpus.corpora import WORDS, assert_valid, call_of_two, contents, lines, write_files
from tests.programs.comparing import compare
from tests.support import ROOT, assert_tables_close, read_table, wav_bytes


def write_sources():
    write_files({"listed/a.wav": WORDS[:2000], "listed/b.wav": WORDS[2000:4000], "calls/call.wav": ""})
    Path("calls/call.wav").write_bytes(wav_bytes(call_of_two(WORDS[:16000])[::2], 8000))
    write_files({"data/wav.scp": "a listed/a.wav\n", "data/text": "a one\n"})


@pytest.fixture(autouse=True)
def directories(in_scratch_folder):
    """As if they had been written here, but for the listed folder, which is as if it had been moved."""
    shutil.copytree(ROOT / "tests/release/4629bde/corpus", ".", dirs_exist_ok=True)
    write_sources()
    for path in [*Path("enhanced").glob("*.scp"), *Path("cut").glob("*.scp")]:
        path.write_text(path.read_text().replace("/corpus", os.getcwd()))


def assert_nothing_lost(before, folder):
    assert set(before.values()) <= set(contents(folder).values())


def test_a_listed_folder_is_listed_again_and_an_edited_list_is_still_the_users(program):
    archives = contents("listed/data")
    write_files({"listed/c.wav": WORDS, "listed/utt2spk": "a me\nb me\nc me\n", "listed/spk2utt": "me a b c\n"})
    program("make-feats", "listed")
    assert list(read_table("scp:listed/feats.scp")) == ["a", "b", "c"] and lines("listed/spk2utt") == {"me": "a b c"}
    assert archives.items() <= contents("listed/data").items() and Path("listed/.backup/feats.scp").exists()


@pytest.mark.parametrize("words", [["wav-enhance", "--strength=0", "--data-dir", "audio"], ["segment", "calls"]])
def test_the_same_command_keeps_the_audio_under_its_names(program, words):
    folder = "cut" if "segment" in words else "enhanced"
    write_files({f"audio/{name}.wav": Path(f"listed/{name}.wav").read_bytes() for name in "ab"})
    before, feats = contents(folder), read_table(f"scp:{folder}/feats.scp")
    for _ in range(2):
        program(*words, folder)
        assert lines(f"{folder}/wav.scp") and contents(folder)["wav.scp"] == before["wav.scp"]
        assert contents(f"{folder}/audio").keys() == {name[6:] for name in before if name.startswith("audio/")}
        assert_nothing_lost(before, folder)
        assert_valid(folder)
        os.utime("audio/a.wav")
    if folder == "enhanced":  # the times of segments may differ between processors
        assert_tables_close(read_table("scp:enhanced/feats.scp"), feats)


def test_other_options_keep_what_cannot_be_shown_to_be_unchanged(program):
    before = contents("cut")
    program("segment", "--channel=1", "calls", "cut")
    assert_nothing_lost({**before, "": before["wav.scp"]}, "cut")
    assert_valid("cut")
    assert len(os.listdir("cut/audio")) == len(os.listdir("cut/.backup/audio")) == 1


def test_a_missing_source_and_the_other_program_are_refused(program):
    before = contents("enhanced")
    write_files({"data/wav.scp": "a listed/a.wav\nb gone.wav\n"})
    program("wav-enhance", "--strength=0", "--data-dir", "data", "enhanced", status=255)
    assert "was made by wav-enhance" in program("segment", "calls", "enhanced", status=1)
    assert "was made by segment" in program("wav-enhance", "--data-dir", "calls", "cut", status=1)
    assert contents("enhanced") == before


def test_a_comparison_is_made_again_and_the_earlier_one_is_kept():
    before = contents("compared")
    compare("--recognizer=awk '{print $1, \"one\"}'", "--out=compared")
    assert_nothing_lost(before, "compared")
    assert lines("compared/given/plain.heard/hyp") == {"a": "one"}


def test_an_estimators_record_of_its_recordings_is_known_again():
    """The release took a digest of --pure-noise, and of each line with its file's inode, size and time."""
    facts = ["1"]
    for line in (f"call {Path.cwd()}/calls/call.wav", "a listed/a.wav"):
        status = os.stat(line.split()[1])
        facts.append(f"{line} {status.st_ino} {status.st_size} {status.st_mtime_ns}")
    corpora = [open_corpus(name, print) for name in ("calls", "data")]
    assert earlier_identity(True, corpora) == blake2b("\n".join(facts).encode(), digest_size=16).hexdigest()
