"""apply-ppdn on folders and data directories gives the samples of its table form."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldi_robust as kr
from tests.corpus.corpora import assert_valid, contents, lines, write_files
from tests.io.running import call
from tests.support import KALDI_ROOT, read_sentence, shell, speech, wav_bytes

CALL = np.c_[speech(64000, 1), speech(64000, 2)]
SEGMENTS = "a1 call 0 1.5 0\na2 memo 0.25 -1\na3 call 1.25 3 0\nb1 call 1 2.5 1\nb2 call 3 3.25 1\n"
DATA_DIR = "--data-dir", "src", "dst"


@pytest.fixture
def apply(capfdbinary):
    return partial(call, capfdbinary, "apply-ppdn")


@pytest.fixture(autouse=True)
def source(in_scratch_folder):
    write_files({"in/call.wav": CALL, "in/deep/memo.wav": speech(30000, 3)})
    lists = {
        "wav.scp": "call in/call.wav\nmemo in/deep/memo.wav\nunused in/call.wav\n",
        "segments": SEGMENTS,
        "utt2spk": "a1 a\na2 a\na3 a\nb1 b\nb2 b\n",
        "text": "a1 one\na2 two\na3 three\nb1 four\nb2 five\n",
        "spk2gender": "a f\nb m\n",
        "reco2dur": "call 4\nmemo 1.875\nunused 4\n",
    }
    write_files({f"src/{name}": text for name, text in lists.items()})


def read(path):
    return soundfile.read(path, dtype="int16", always_2d=True)[0]


def normalized(samples, **options):
    """Each channel by itself, through the Python function."""
    return np.column_stack([np.rint(kr.apply_ppdn(channel, 16000, **options)) for channel in samples.T])


def assert_as_table(apply, *options):
    """The archive is the directory's files, each after its key."""
    apply(*options, "scp:src/wav.scp", "ark:table.ark")
    files = lines("dst/wav.scp")
    expected = b"".join(key.encode() + b" " + Path(path).read_bytes() for key, path in files.items())
    assert Path("table.ark").read_bytes() == expected


@pytest.mark.parametrize("online", [False, True])
@pytest.mark.parametrize("ending", ["wav", "flac"])
def test_a_folder_gets_every_channel_of_every_file(apply, online, ending):
    assert "WARNING" not in apply(f"--online={online}", f"--format={ending}", "--nj=2", "in", "out")
    assert set(contents("out")) == {f"call.{ending}", f"deep/memo.{ending}"}
    assert soundfile.info(f"out/call.{ending}").format == ending.upper()
    for name in ("call", "deep/memo"):
        np.testing.assert_array_equal(read(f"out/{name}.{ending}"), normalized(read(f"in/{name}.wav"), online=online))


def test_a_file_keeps_its_channels_or_the_chosen_one_and_its_name_gives_the_format(apply):
    apply("in/call.wav", "both.flac")
    apply("--channel=1", "in/call.wav", "one.wav")
    assert soundfile.info("both.flac").format == "FLAC"
    np.testing.assert_array_equal(read("both.flac"), normalized(CALL))
    np.testing.assert_array_equal(read("one.wav"), normalized(CALL[:, 1:]))


@pytest.mark.parametrize("options", [[], ["--online"], ["--channel=0"], ["--utt2spk=ark:src/utt2spk"]])
def test_whole_recordings_equal_the_table(apply, options):
    for name in ("segments", "text", "spk2gender"):
        os.remove(f"src/{name}")
    write_files({"src/utt2spk": "call a\nmemo a\nunused a\n", "slow.wav": wav_bytes(speech(), 8000)})
    write_files({"src/wav.scp": "call in/call.wav\nmemo slow.wav\nunused in/deep/memo.wav\n"})
    apply(*options, *DATA_DIR)
    assert_valid("dst")
    assert lines("dst/reco2dur") == lines("src/reco2dur")
    assert_as_table(apply, *options)


@pytest.mark.parametrize("options", [[], ["--online"], ["--utt2spk=ark:src/utt2spk"]])
def test_each_segment_becomes_a_recording_that_equals_the_tables(apply, options):
    log = apply(*options, "--nj=2", *DATA_DIR)
    assert "left out: reco2dur, segments" in log and "Done 5 out of 5" in log
    assert ("call: b2: the audio is left as it is" in log) == (not options)  # it is long enough online
    assert_valid("dst")
    assert all(lines(f"dst/{name}") == lines(f"src/{name}") for name in ("text", "utt2spk", "spk2gender"))
    assert_as_table(apply, *options, "--segments=src/segments")
    if not options:
        np.testing.assert_array_equal(read(lines("dst/wav.scp")["b1"]), normalized(CALL[16000:40000, 1:]))
    if KALDI_ROOT:
        shell("ln -s $KALDI_ROOT/egs/wsj/s5/utils . && utils/validate_data_dir.sh --no-feats dst")


def test_a_change_in_one_utterance_reaches_all_of_its_speakers_and_no_others(apply):
    words = "--utt2spk=ark:src/utt2spk", *DATA_DIR
    apply(*words)
    before = lines("dst/wav.scp")
    log = apply(*words)
    assert "Measuring 0 of the 2 speakers" in log and "has made 2 of the 2" in log
    write_files({"in/deep/memo.wav": read_sentence()})
    assert "Measuring 1 of the 2 speakers" in apply(*words)
    assert [key for key, path in lines("dst/wav.scp").items() if path != before[key]] == ["a1", "a2", "a3"]
    assert_as_table(apply, words[0], "--segments=src/segments")
    apply(*DATA_DIR)
    assert_as_table(apply, "--segments=src/segments")
    assert len(os.listdir("dst/audio")) == 5 and not Path("dst/.backup").exists()


def test_an_utterance_without_a_speaker_stops_the_run_before_any_work(apply):
    write_files({"some": "a1 a\n"})
    assert "some has no line for 'a2'" in apply("--utt2spk=ark:some", *DATA_DIR, status=255)
    assert not contents("dst")


def test_other_statistics_under_the_same_name_are_noticed(apply):
    results = []
    for samples in (read_sentence(), read_sentence()[:60000]):
        stats = kr.PpdnStats.estimate([samples], 16000)
        kr.save_stats("clean", stats)
        assert "An earlier run" not in apply("--clean-stats=clean", "in", "out")
        results.append(read("out/call.wav"))
        np.testing.assert_array_equal(results[-1], normalized(CALL, clean_stats=stats))
    assert (results[0] != results[1]).any()


@pytest.mark.parametrize("options", [[], ["--utt2spk=ark:src/utt2spk"]])
def test_a_bad_segment_costs_only_itself(apply, options):
    write_files({"src/segments": SEGMENTS.replace("1.25 3", "5 6").replace("a2 memo", "a2 nowhere")})
    for _ in range(2):
        log = apply(*options, *DATA_DIR)
        assert "Skipping a3: src/segments" in log and "Skipping a2" in log and "Done 3 out of 5" in log
    assert_valid("dst")
    assert list(lines("dst/text")) == ["a1", "b1", "b2"]
    write_files({"src/segments": "".join(line + "\n" for line in SEGMENTS.split("\n") if line[:2] in "a1 b1 b2")})
    assert_as_table(apply, *options, "--segments=src/segments")


def test_segments_that_a_shortened_recording_has_lost_stay_in_the_directory(apply):
    apply(*DATA_DIR)
    before = contents("dst")
    write_files({"in/call.wav": CALL[:44000]})
    assert "stays as it was, since 1 of its recordings failed this time, such as b2" in apply(*DATA_DIR, status=255)
    assert before.items() <= contents("dst").items()


def test_an_unreadable_recording_costs_its_segments_and_is_tried_again(apply):
    words = "--utt2spk=ark:src/utt2spk", *DATA_DIR
    os.rename("in/deep/memo.wav", "away.wav")
    assert "Done 4 out of 5" in apply(*words, status=255)
    assert_valid("dst")
    os.rename("away.wav", "in/deep/memo.wav")
    assert "Done 5 out of 5" in apply(*words)
    assert_as_table(apply, words[0], "--segments=src/segments")
