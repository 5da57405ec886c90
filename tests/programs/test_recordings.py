"""compute-robust-vad, segment, inspect, and wav-enhance on data directories and telephone streams."""

import csv
import io
import os
from pathlib import Path

import kaldi_native_io
import numpy as np
import pytest
import soundfile

import kaldi_robust as kr
from tests.egs.recipes import table
from tests.support import kaldi, needs_kaldi, read_sentence, read_table, run, wav_bytes

SENTENCE = read_sentence()
FIRST, SECOND = np.pad(SENTENCE, (16000, len(SENTENCE) + 32000)), np.pad(SENTENCE, (len(SENTENCE) + 32000, 16000))


@pytest.fixture
def calls(in_scratch_folder):
    Path("calls").mkdir()
    recordings = {
        "array": np.c_[FIRST, np.roll(FIRST, 5)],
        "call": np.c_[FIRST, SECOND],
        "empty": FIRST[:0],
        "mono": FIRST + SECOND,
        "silent": 0 * FIRST,
    }
    for name, samples in recordings.items():
        Path(f"calls/{name}.wav").write_bytes(wav_bytes(samples))


@needs_kaldi
def test_kaldi_selects_frames_by_our_decisions():
    Path("a.wav").write_bytes(wav_bytes(FIRST))
    Path("wav.scp").write_text("a a.wav\n")
    Path("mfcc.conf").write_text("--snip-edges=false\n--num-ceps=20\n--frame-shift=15\n")
    kaldi("compute-mfcc-feats", "--config=mfcc.conf", "scp:wav.scp", "ark:feats")
    run("compute-robust-vad", "--config=mfcc.conf", "scp:wav.scp", "ark:vad")
    kaldi("select-voiced-frames", "ark:feats", "ark:vad", "ark:voiced")
    flags = read_table("ark:vad", kaldi_native_io.SequentialFloatVectorReader)["a"]
    np.testing.assert_array_equal(flags, kr.robust_vad(FIRST, 16000, kr.Mfcc(snip_edges=False, frame_shift=15)))
    assert len(read_table("ark:voiced")["a"]) == flags.sum() == pytest.approx(len(SENTENCE) / 240, rel=0.25)


def test_each_party_of_a_call_is_cut_by_itself_and_an_array_stays_together(calls):
    log = run("kaldi-robust", "segment", "--nj=2", "--min-pause=0.9", "calls", "cut").log
    assert log.count("no speech was found") == 2
    places, rows = table("cut/wav.scp"), [line.split() for line in table("cut/segments").values()]
    assert list(places) == ["array", "call-ch0", "call-ch1", "mono"]
    np.testing.assert_array_equal(kr.read_audio(places["call-ch1"])[0], SECOND)
    for name, samples in (("call-ch0", FIRST), ("call-ch1", SECOND), ("mono", FIRST + SECOND)):
        times = [(float(start), float(end)) for key, start, end in rows if key == name]
        assert times and times == kr.segment(samples, 16000, min_pause=0.9)
    run("kaldi-robust", "segment", "--max-length=2", "calls/mono.wav", "cut")
    assert max(map(float, table("cut/utt2dur").values())) <= 2 and not os.listdir("cut/audio")


def test_inspect_has_a_row_for_each_channel_and_then_a_summary(calls):
    Path("calls/broken.wav").write_bytes(b"RIFF")
    result = run("kaldi-robust", "inspect", "calls", status=255)
    rows = list(csv.DictReader(result.stdout.decode().splitlines(), delimiter="\t"))
    columns = "key channel seconds level_dbfs speech_share snr_db echo_db bandwidth_hz clipped_share advice layout"
    assert list(rows[0]) == columns.split() and "Skipping broken" in result.log and "7 channels last" in result.log
    assert [row["key"] + row["channel"] for row in rows] == [
        "array0",
        "array1",
        "call0",
        "call1",
        "empty0",
        "mono0",
        "silent0",
    ]
    assert [(row["snr_db"], row["advice"]) for row in rows[4::2]] == [("", "no speech")] * 2
    assert float(rows[3]["speech_share"]) == pytest.approx(kr.inspect(SECOND, 16000)[0]["speech_share"], abs=1e-3)
    alone = run("kaldi-robust", "inspect", "calls/silent.wav").log
    assert "1 channel lasts" in alone and "1 with no speech" in alone


@pytest.fixture
def source(data):
    Path("src").mkdir()
    for name in ("wav.scp", "utt2spk", "spk2utt"):
        os.rename(name, f"src/{name}")
    Path("src/text").write_text("".join(f"{key} word\n" for key in data))
    Path("src/spk2gender").write_text("a f\nb m\n")
    Path("src/feats.scp").write_text("a1 stale.ark:3\n")
    return data


@pytest.mark.parametrize("form", ["wav", "flac"])
def test_a_data_directory_keeps_its_lists_and_gets_the_audio_of_enhance(source, form):
    run("wav-enhance", "--nj=2", f"--format={form}", "--data-dir", "src", "dst")
    for name in ("text", "utt2spk", "spk2utt", "spk2gender"):
        assert Path("dst", name).read_text() == Path("src", name).read_text()
    assert not Path("dst/feats.scp").exists() and list(table("dst/wav.scp")) == list(source)
    for key, line in table("dst/wav.scp").items():
        (path,) = Path("dst/audio").glob(f"{key}.*")
        assert str(path.absolute()) in line
        assert soundfile.info(path).format == form.upper()
        np.testing.assert_allclose(soundfile.read(path, dtype="int16")[0], kr.enhance(source[key], 16000), atol=0.51)


def test_a_killed_run_goes_on_and_other_settings_start_again(source):
    kill = f"if [ -e armed ]; then rm armed; kill -9 $(pgrep -of 'wav-enhance --data-dir src {Path.cwd()}'); fi"
    Path("src/wav.scp").write_text(f"a1 a1.wav\na2 a2.wav\nb1 {kill}; cat b1.wav |\nb2 b2.wav\n")
    Path("armed").touch()
    words = "--data-dir", "src", Path("dst").absolute()
    run("wav-enhance", *words, status=-9)
    assert not Path("dst/wav.scp").exists()
    assert "An earlier run has made" in run("wav-enhance", *words).log
    assert list(table("dst/wav.scp")) == list(source)
    assert "An earlier run" not in run("wav-enhance", "--strength=0", *words).log
    assert len(os.listdir("dst/audio")) == 4
    np.testing.assert_array_equal(kr.read_audio(table("dst/wav.scp")["a1"])[0], source["a1"])


def test_a_recording_that_fails_leaves_every_list(source):
    for name in ("b1.wav", "b2.wav"):
        os.remove(name)
    run("wav-enhance", "--data-dir", "src", "dst", status=255)
    assert [list(table(f"dst/{name}")) for name in ("text", "spk2utt", "spk2gender")] == [["a1", "a2"], ["a"], ["a"]]


@pytest.mark.parametrize("words", [["wav-enhance", "--data-dir"], ["kaldi-robust", "segment"]])
@pytest.mark.parametrize(("target", "message"), [("src", "also an input"), ("mine", "did not make")])
def test_no_folder_of_the_users_is_written_over(source, words, target, message):
    Path("mine").mkdir()
    Path("mine/text").write_text("precious")
    before = {path: path.read_bytes() for path in Path().glob("*/*")}
    assert message in run(*words, "src", target, status=1).log
    assert {path: path.read_bytes() for path in Path().glob("*/*")} == before


def test_a_key_cannot_name_a_file_elsewhere(source):
    Path("src/wav.scp").write_text("../../x a1.wav\n")
    run("wav-enhance", "--data-dir", "src", "dst")
    assert Path(table("dst/wav.scp")["../../x"]).resolve().parent == Path("dst/audio").resolve()


@pytest.mark.parametrize(("form", "subtype"), [("mulaw", "ULAW"), ("alaw", "ALAW")])
def test_telephone_codes_are_those_of_libsndfile(form, subtype):
    def decoded(codes):
        return soundfile.read(io.BytesIO(codes), format="RAW", subtype=subtype, samplerate=8000, channels=1)[0]

    def through(codes, *words):
        return run("wav-enhance", "--online", "--raw-rate=8000", f"--raw-format={form}", *words, "-", "-", input=codes)

    np.testing.assert_array_equal(
        decoded(through(bytes(range(256)), "--strength=0").stdout), decoded(bytes(range(256)))
    )
    noisy = SENTENCE[::2] + np.random.default_rng(0).normal(0, 500, len(SENTENCE[::2]))
    codes = io.BytesIO()
    soundfile.write(codes, noisy / 32768, 8000, subtype, format="RAW")
    expected = kr.enhance(decoded(codes.getvalue()), 8000, online=True)
    np.testing.assert_allclose(decoded(through(codes.getvalue()).stdout), expected, rtol=1 / 16, atol=3e-4)
