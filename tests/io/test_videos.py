"""Videos, lost packets, and all that only ffmpeg decodes. s.wav lasts 12 s, and gives 1,198 frames."""

import struct
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest

import kaldi_robust as kr
from tests.io.running import call
from tests.io.test_compressed_audio import FFMPEG, SAMPLES, extract, needs_ffmpeg, sample  # noqa: F401
from tests.support import read_table, run, shell

pytestmark = needs_ffmpeg
PICTURES = "-f lavfi -i color=size=64x64:rate=25:duration=12"
GAP = "-af \"aselect='not(between(t,2,3))'\""


def read(path):
    """At 16 kHz, with the texts of the warnings."""
    with pytest.warns(kr.InputWarning) as caught:
        samples, rate = kr.read_audio(path)
    return samples[:: rate // 16000].astype(float), " ".join(str(each.message) for each in caught)


def lag(samples, start):
    """Of the second from that sample against s.wav, within a tenth of a second."""
    return int(np.correlate(samples[start - 1600 : start + 17600], SAMPLES[start : start + 16000]).argmax()) - 1600


def test_lost_packets_become_silence():
    shell(f"{FFMPEG} {GAP} -c:a libopus gap.webm")
    frames, log = extract("gap.webm", "--allow-downsample")
    assert frames == 1198 and "silence is put there" in log


@pytest.mark.parametrize(("ending", "codec"), [("ogg", "libopus"), ("mka", "flac"), ("mp4", "aac"), ("flv", "aac")])
def test_what_follows_a_gap_keeps_its_time(ending, codec):
    shell(f"{FFMPEG} {GAP} -c:a {codec} gap.{ending}")
    samples, said = read(f"gap.{ending}")
    assert "lacks" in said and samples[38000:46000].std() < 0.01 * SAMPLES.std()
    assert abs(lag(samples, 100000) - lag(samples, 5000)) <= 16


@pytest.mark.parametrize(("ending", "codec"), [("mkv", "flac"), ("mp4", "aac"), ("ts", "mp2")])
def test_audio_that_starts_after_its_video_starts_with_silence(ending, codec):
    shell(f"ffmpeg -nostdin -v error {PICTURES} -itsoffset 1.2 -i s.wav -t 12 -c:v mpeg4 -c:a {codec} x.{ending}")
    samples, said = read(f"x.{ending}")
    assert "before its audio starts" in said and not samples[:17000].any()
    assert abs(len(samples) - len(SAMPLES)) < 1600 and abs(lag(samples, 100000)) < 500  # s.wav repeats every 1.2 s


def test_a_gap_beyond_the_limit_is_told_and_not_filled():
    shell(f"{FFMPEG} -af \"asetpts='PTS+if(gt(T,2),4000/TB,0)'\" -c:a pcm_s16le x.mka")
    samples, said = read("x.mka")
    assert len(samples) == len(SAMPLES) and "jump by 4000 s" in said


def test_the_default_track_is_read_and_the_advice_reads_the_other():
    tracks = "-f lavfi -i anullsrc=r=16000:cl=mono:d=12 -map 1 -map 0 -disposition:a:0 0 -disposition:a:1 default"
    shell(f"{FFMPEG} {tracks} -c:a flac x.mkv")
    samples, said = read("x.mkv")
    np.testing.assert_array_equal(samples, SAMPLES)
    other, _ = kr.read_audio(said.split("'")[1].replace("FILE", "x.mkv -v error -nostdin"))
    assert len(other) == len(SAMPLES) and not other.any()


LONGER_TRACKS = {
    "video": f"-t 7 -i s.wav {PICTURES}",
    "video, with late audio": f"-itsoffset 2 -t 7 -i s.wav {PICTURES}",
    "video, on a late clock": f"-t 7 -i s.wav {PICTURES} -output_ts_offset 100",
    "audio": "-t 7 -i s.wav -i s.wav -map 0 -map 1",
}


def doubts_of_length(path):
    """The samples' length in seconds, and the warnings that the file may not be whole."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        samples, rate = kr.read_audio(path)
    said = [str(each.message) for each in caught]
    return len(samples) / rate, [text for text in said if "whole" in text or "cut off" in text]


@pytest.mark.parametrize("longer", LONGER_TRACKS)
@pytest.mark.parametrize(
    "form",
    [
        "-c:v mpeg4 -movflags faststart -f mp4",
        "-c:v mpeg4 -movflags faststart -timecode 01:00:00:00 -f mov",
        "-c:v mpeg4 -c:a flac -f matroska",
        "-c:v libvpx -c:a libopus -f webm",
    ],
)
def test_a_track_that_outlasts_the_audio_is_no_fault_but_a_cut_is(longer, form):
    shell(f"ffmpeg -nostdin -v error {LONGER_TRACKS[longer]} {form} x")
    seconds, doubts = doubts_of_length("x")
    assert seconds == pytest.approx(9 if "late audio" in longer else 7, abs=0.2) and not doubts
    whole = Path("x").read_bytes()
    for share in (0.5, 0.97):
        Path("cut").write_bytes(whole[: int(share * len(whole))])
        assert doubts_of_length("cut")[1]


def test_a_video_that_is_cut_between_packets_is_told_by_its_length():
    shell(f"ffmpeg -nostdin -v error {LONGER_TRACKS['video']} -c:v flv -c:a aac x.flv")
    assert not doubts_of_length("x.flv")[1]
    places = shell("ffprobe -v error -show_entries packet=pos -of csv=p=0 x.flv").stdout.split()
    Path("cut.flv").write_bytes(Path("x.flv").read_bytes()[: int(places[len(places) // 2].strip(b","))])
    (doubt,) = doubts_of_length("cut.flv")[1]
    assert "is it whole?" in doubt


def test_subtitles_may_outlast_the_audio():
    Path("x.srt").write_text("1\n00:00:01,000 --> 00:00:15,000\nwords\n")
    shell(f"{FFMPEG} -i x.srt -c:a flac x.mkv")
    assert doubts_of_length("x.mkv") == (12, [])


def test_a_folder_is_read_or_counted_file_by_file():
    Path("in").mkdir()
    for name in ("a.mp4", "b.mkv", "c.mov", "d.ts"):
        shell(f"{FFMPEG} {PICTURES} -c:v mpeg4 -c:a aac in/{name}")
    shell("cp in/a.mp4 in/e; echo 'let x = 1' >in/script.ts; echo notes >in/notes.txt")
    log = run("kaldi-robust", "make-feats", "in").log
    feats = read_table("scp:in/feats.scp")
    assert list(feats) == list("abcde") and all(1198 <= len(each) <= 1212 for each in feats.values())
    assert "2 files such as" in log and "not taken for audio" in log


@pytest.mark.parametrize(
    "form",
    [
        "-c:a pcm_s16le -f avi",
        "-c:a mp2 -f mpeg",
        "-c:a g722 -f wav",
        "-ar 8000 -c:a g726 -f wav",
        "-c:a libmp3lame -q:a 4 -f wav",
    ],
)
@pytest.mark.parametrize("place", ["x", "cat x |"])
def test_what_we_cannot_decode_goes_to_ffmpeg(form, place):
    shell(f"{FFMPEG} {form} x")
    frames, log = extract(place, "--allow-upsample")
    assert 1198 <= frames <= 1210 and "WARNING" not in log


@pytest.mark.parametrize("start", ["tail -c +1000 a.mp3", "head -c 5000 /dev/zero; cat a.mp3"])
@pytest.mark.parametrize("place", ["x", "cat x |"])
def test_an_mp3_that_starts_within_a_frame_or_after_zeros(start, place):
    shell(f"{FFMPEG} -write_xing 0 -id3v2_version 0 -b:a 64k a.mp3; ({start}) >x")
    assert 1185 <= extract(place)[0] <= 1210


@pytest.mark.parametrize("with_header", [True, False])
def test_mp3_files_with_an_ape_tag_between_them(with_header):
    shell(f"{FFMPEG} -q:a 4 -id3v2_version 0 a.mp3")
    item = struct.pack("<II", 5, 0) + b"Title\0words"
    header, footer = (
        b"APETAGEX" + struct.pack("<IIII8x", 2000, len(item) + 32, 1, with_header << 31 | is_header << 29)
        for is_header in (1, 0)
    )
    Path("x.mp3").write_bytes(2 * (Path("a.mp3").read_bytes() + header * with_header + item + footer))
    assert extract("x.mp3")[0] == 2398


@pytest.mark.parametrize(
    "playlist",
    [
        "ffconcat version 1.0\nfile s.wav\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:12\n#EXT-X-MEDIA-SEQUENCE:0\n#EXTINF:12,\n{}\n",
    ],
)
def test_no_playlist_points_ffmpeg_at_another_file(playlist):
    Path("x.mp4").write_text(playlist.format(Path("s.wav").absolute()))
    with pytest.raises(kr.InputError, match="cannot decode"):
        kr.read_audio("x.mp4")


def test_a_video_without_audio_says_so():
    shell(f"ffmpeg -nostdin -v error {PICTURES} -c:v mpeg4 x.mp4")
    assert "no audio track" in extract("x.mp4", status=255)[1]


CODECS = {
    "wav": "pcm_u8 pcm_s24le pcm_f64le pcm_alaw adpcm_ms adpcm_ima_wav g722 g726 libgsm_ms libmp3lame ac3",
    "aiff": "pcm_s16be adpcm_ima_qt",
    "caf": "pcm_s16le alac",
    "au": "pcm_mulaw",
    "w64": "pcm_s16le",
    "flac": "flac",
    "mp3": "libmp3lame",
    "aac": "aac",
    "ac3": "ac3",
    "wv": "wavpack",
    "ogg": "libvorbis libopus flac libspeex",
    "webm": "libvorbis libopus",
    "mkv": "aac ac3 eac3 flac libmp3lame libopus libvorbis pcm_s16le",
    "mp4": "aac ac3 alac libmp3lame libopus",
    "mov": "aac alac pcm_s16le pcm_mulaw",
    "3gp": "aac libopencore_amrnb",
    "avi": "ac3 libmp3lame pcm_s16le adpcm_ms",
    "ts": "aac ac3 mp2 libopus",
    "mpg": "mp2 ac3",
    "flv": "aac libmp3lame nellymoser",
    "asf": "wmav2",
}
VIDEO_CODECS = dict.fromkeys(["mkv", "mp4", "mov", "3gp", "avi", "ts"], "mpeg4") | {
    "ogg": "libtheora",
    "webm": "libvpx",
    "mpg": "mpeg2video",
    "flv": "flv",
    "asf": "wmv2",
}
RATES = {"g722": 16000, "libspeex": 16000} | dict.fromkeys(["g726", "libgsm_ms", "libopencore_amrnb"], 8000)


@pytest.mark.parametrize(
    ("ending", "codec", "video"),
    [
        (ending, codec, video)
        for ending, codecs in CODECS.items()
        for codec in codecs.split()
        for video in {None: 0, VIDEO_CODECS.get(ending): 0}
    ],
)
def test_each_pair_of_container_and_codec_has_the_length_that_ffmpeg_gives(capfdbinary, ending, codec, video):
    rate = RATES.get(codec, 44100 if ending == "flv" else 48000)
    pictures = f"{PICTURES} -c:v {video}" if video else ""
    command = f"{FFMPEG} {pictures} -t 2 -ar {rate} -c:a {codec} x.{ending}"
    made = subprocess.run(command, shell=True, capture_output=True)
    if b"Unknown encoder" in made.stderr:
        pytest.skip("this ffmpeg lacks the encoder")
    assert not made.returncode, made.stderr
    seconds = len(shell(f"ffmpeg -nostdin -v error -i x.{ending} -ar 16000 -f u8 -").stdout) / 16000
    Path("wav.scp").write_text(f"u x.{ending}\n")
    log = call(capfdbinary, "compute-mfcc-feats", "--allow-downsample", "--allow-upsample", "scp:wav.scp", "ark:out")
    # Decoders differ in whether they keep the padding of the last block.
    assert len(read_table("ark:out")["u"]) == pytest.approx(100 * seconds - 2, abs=3) and "WARNING" not in log
