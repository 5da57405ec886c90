"""Compressed, joined, cut and mislabelled audio. s.wav gives 1,198 frames."""

import os
import shutil
from pathlib import Path

import kaldiio
import numpy as np
import pytest
import soundfile

import kaldi_robust as kr
from tests.support import read_table, run, shell, speech, wav_bytes

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not on PATH")
needs_sox = pytest.mark.skipif(not shutil.which("sox"), reason="sox is not on PATH")
SAMPLES = np.tile(speech(), 10)
FFMPEG = "ffmpeg -nostdin -v error -i s.wav"


@pytest.fixture(autouse=True)
def sample(in_scratch_folder):
    Path("s.wav").write_bytes(wav_bytes(SAMPLES))


def extract(place, *words, status=0):
    """The frames of one line of wav.scp, and the log."""
    Path("wav.scp").write_text(f"u {place}\n")
    log = run("compute-mfcc-feats", *words, "scp:wav.scp", "ark:out.ark", status=status).log
    return len(read_table("ark:out.ark").get("u", ())), log


@needs_ffmpeg
@pytest.mark.parametrize(
    ("script", "least", "most"),
    [
        (f"{FFMPEG} -q:a 4 -f mp3 - >x", 1208, 1208),
        (f"{FFMPEG} -af 'volume=0:enable=gt(t\\,0.3)' -q:a 0 -f mp3 - >x", 1208, 1208),
        (f"{FFMPEG} -q:a 4 -f mp3 x", 1198, 1198),
        (f"{FFMPEG} -q:a 4 -write_id3v1 1 -metadata title=t a.mp3 && cat a.mp3 a.mp3 >x", 2398, 2398),
        (f"{FFMPEG} -q:a 4 -f mp3 - >a && cat a a >x", 2398, 2425),
        (f"{FFMPEG} -f flac - >x", 1198, 1198),
        (f"{FFMPEG} a.flac && cat a.flac a.flac >x", 2398, 2398),
        (f"{FFMPEG} -f aiff - >x", 1198, 1198),
        (f"{FFMPEG} -f au - >x", 1198, 1198),
        (f"{FFMPEG} -c:a aac -f ipod x", 1198, 1210),
        (f"{FFMPEG} -c:a flac -f matroska - >x", 1198, 1198),
    ],
)
@pytest.mark.parametrize("place", ["x", "cat x |"])
def test_a_file_is_read_to_its_end_without_a_warning(script, least, most, place):
    shell(script)
    samples, _ = kr.read_audio(place)
    assert least <= kr.Mfcc().num_frames(len(samples)) <= most


@needs_ffmpeg
def test_webm_from_a_browser():
    shell(f"{FFMPEG} -c:a libopus -f webm - >x.webm")
    frames, log = extract("x.webm", "--allow-downsample")
    assert 1198 <= frames <= 1200 and "WARNING" not in log


@pytest.mark.parametrize("subtype", ["VORBIS", "OPUS"])
def test_joined_ogg_files_give_both(subtype):
    soundfile.write("a.ogg", SAMPLES, 16000, subtype)
    Path("x.ogg").write_bytes(2 * Path("a.ogg").read_bytes())
    one = kr.read_audio("a.ogg")[0]
    np.testing.assert_array_equal(kr.read_audio("x.ogg")[0], np.r_[one, one])
    assert extract("x.ogg")[0] == 2398


def test_joined_files_that_do_not_match_are_refused_and_joined_wav_files_are_noticed():
    for name, rate in (("a.ogg", 16000), ("b.ogg", 8000)):
        soundfile.write(name, SAMPLES, rate)
    shell("cat a.ogg b.ogg >x.ogg; cat s.wav s.wav >x.wav")
    with pytest.raises(kr.InputError, match="different rates"):
        kr.read_audio("x.ogg")
    with pytest.warns(kr.InputWarning, match="another WAV"):
        kr.read_audio("x.wav")


@pytest.mark.parametrize("ending", ["ogg", "aiff", "mp3", "au", "w64", "nist"])
def test_a_file_that_is_cut_off_gives_what_it_has_with_a_warning(ending):
    path = Path(f"x.{ending}")
    soundfile.write(path, SAMPLES, 16000)
    whole = kr.read_audio(path)[0]
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 5])
    with pytest.warns(kr.InputWarning, match="cut off"):
        samples, _ = kr.read_audio(path)
    assert 0.4 < len(samples) / len(SAMPLES) < 0.62
    np.testing.assert_allclose(samples[:-2000], whole[: len(samples) - 2000], atol=0.1)


@pytest.mark.parametrize("name", ["x.wav", "x.aiff"])
def test_floats_on_the_16_bit_scale_are_taken_as_such_with_a_warning(name):
    soundfile.write(name, SAMPLES.astype(np.float32), 16000, "FLOAT")
    with pytest.warns(kr.InputWarning, match="16-bit scale"):
        np.testing.assert_array_equal(kr.read_audio(name)[0], SAMPLES)


@pytest.mark.parametrize("table", ["ark:x.ark", "ark:cat x.ark |", "scp:x.scp"])
def test_an_archive_of_flac_entries(table):
    entries = {"a": (SAMPLES, 16000), "b": (SAMPLES[:5000], 16000)}
    kaldiio.save_ark("x.ark", entries, "x.scp", write_function="soundfile", write_kwargs={"format": "flac"})
    run("compute-mfcc-feats", table, "ark:out.ark")
    ours = read_table("ark:out.ark")
    assert list(ours) == ["a", "b"]
    for key, (samples, _) in entries.items():
        np.testing.assert_array_equal(ours[key], kr.Mfcc()(samples, key=key))


@needs_ffmpeg
@needs_sox
def test_a_stage_that_ends_on_a_closed_pipe_has_not_failed():
    assert extract(f"{FFMPEG} -f wav - | sox -t wav - -t wav - trim 0 1 |")[0] == 98


@pytest.mark.parametrize("place", ["sh -c 'cat s.wav; exit 3' | cat |", "cat s.wav | sh -c 'cat; exit 3' | cat |"])
def test_a_stage_that_really_fails_fails_the_utterance(place):
    frames, log = extract(place, status=255)
    assert not frames and "status 3" in log


def test_a_writer_of_any_status_may_be_cut_short():
    with pytest.warns(kr.InputWarning, match="cut off"):
        assert (
            len(kr.read_audio("""sh -c 'trap "" PIPE; cat s.wav 2>/dev/null || exit 7' | head -c 1044 |""")[0]) == 500
        )


@needs_ffmpeg
@pytest.mark.parametrize("name", ["-i.m4a", "concat:s.wav.m4a", "$(touch ran) %d.m4a"])
def test_a_name_reaches_ffmpeg_only_as_a_file(name):
    shell(f"{FFMPEG} -t 1 a.m4a")
    os.rename("a.m4a", name)
    assert 16000 <= len(kr.read_audio(name)[0]) < 18000 and not os.path.exists("ran")


@needs_ffmpeg
def test_without_ffmpeg_or_leave_to_run_it_the_message_has_the_line(monkeypatch):
    shell(f"{FFMPEG} x.m4a")
    assert "'ffmpeg -i FILE -f wav - |'" in extract("x.m4a", "--allow-pipes=false", status=255)[1]
    monkeypatch.setenv("PATH", "/nowhere")
    with pytest.raises(kr.InputError, match="ffmpeg -i FILE"):
        kr.read_audio("x.m4a")


@needs_sox
@pytest.mark.parametrize("first", [0, -1, -1025])  # some samples look like the start of an MP3 frame
def test_the_advice_on_samples_without_a_header_works(first):
    Path("x.raw").write_bytes(np.r_[first, SAMPLES[1:]].astype("<i2").tobytes())
    log = extract("x.raw", status=255)[1]
    assert extract("sox" + log.split("'sox")[1].split("'")[0].replace("FILE", "x.raw"))[0] == 1198


def test_a_channel_that_conflicts_with_a_segments_own_is_named():
    Path("two.wav").write_bytes(wav_bytes(np.c_[SAMPLES, SAMPLES // 2]))
    Path("wav.scp").write_text("r two.wav\n")
    Path("segments").write_text("a r 0 1 0\nb r 0 1 1\n")
    log = run("compute-mfcc-feats", "--channel=1", "--segments=segments", "scp:wav.scp", "ark:out.ark").log
    assert "Skipping a: its segment names channel 0, which conflicts with --channel=1" in log
    np.testing.assert_array_equal(read_table("ark:out.ark")["b"], kr.Mfcc()(SAMPLES[:16000] // 2, key="b"))


def test_a_row_or_a_column_is_one_channel_and_python_errors_name_keywords():
    for shaped in (SAMPLES[None], SAMPLES[:, None]):
        np.testing.assert_array_equal(kr.Mfcc()(shaped), kr.Mfcc()(SAMPLES))
    with pytest.raises(kr.InputError) as caught:
        kr.Mfcc()(SAMPLES, sample_rate=48000)
    assert "allow_downsample=True" in str(caught.value) and "--" not in str(caught.value)
