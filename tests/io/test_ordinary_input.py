"""The inputs that users bring, through the programs. Each test is named for the result that they are owed.

The kernel cache has its own tests in tests/native, and the scale of samples in tests/features.
"""

import codecs
import io
import os
import pickle
import struct
import subprocess
import sys
import tracemalloc
from functools import partial
from pathlib import Path

import kaldi_native_io as kio
import numpy as np
import pytest
import soundfile

import kaldi_robust as kr
from kaldi_robust.io import sources
from kaldi_robust.io.audio import reading as audio
from kaldi_robust.io.audio import wav
from kaldi_robust.io.tables.reading import read_object
from kaldi_robust.programs.make_feats import TYPES
from tests.io.running import call, has_ended
from tests.support import (
    ROOT,
    SHARED,
    assert_tables_close,
    needs_shared,
    read_table,
    run,
    speech,
    wav_bytes,
    write_table,
)

SAMPLE = speech()
LIST = b"LIST\x06\0\0\0INFOxy"


@pytest.fixture
def program(capfdbinary):
    return partial(call, capfdbinary)


@pytest.fixture
def mfcc(program):
    def compute(*words, source="scp:wav.scp", status=0):
        log = program("compute-mfcc-feats", *words, source, "ark:out.ark", status=status)
        return dict(kr.read_matrices("ark:out.ark")) if Path("out.ark").exists() else None, log

    return compute


def one_recording(content, place="a.wav"):
    Path("a.wav").write_bytes(content)
    Path("wav.scp").write_text(f"a {place}\n")


def encoded(samples, **form):
    file = io.BytesIO()
    soundfile.write(file, samples, 16000, **form)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "place", "words", "frames", "warning"),
    [
        (wav_bytes(SAMPLE), "a.wav", [], 118, None),
        (wav_bytes(SAMPLE), "a.wav", ["--snip-edges=false"], 120, None),
        (wav_bytes(SAMPLE[:400]), "a.wav", [], 1, None),
        (wav_bytes(SAMPLE[:399]), "a.wav", [], 0, "too short"),
        *[(wav_bytes(SAMPLE, data_size=n), "cat a.wav |", [], 118, None) for n in (0, 0x7FFFF000, 0xFFFFFFFF, 1 << 31)],
        (wav_bytes(SAMPLE, before=LIST), "a.wav", [], 118, None),
        (wav_bytes(SAMPLE, after=b"LIST" + struct.pack("<I", 900) + bytes(900)), "a.wav", [], 118, None),
        (wav_bytes(SAMPLE, data_size=0, after=b"LIST\x84\3\0\0" + bytes(900)), "cat a.wav |", [], 118, None),
        (wav_bytes(SAMPLE)[:20044], "a.wav", [], 61, "cut off"),
        (encoded(SAMPLE, format="WAV", subtype="PCM_24")[:30044], "a.wav", [], 61, "cut off"),
        (encoded(SAMPLE, format="NIST")[:21024], "a.wav", [], 61, "cut off"),
        (wav_bytes(np.c_[SAMPLE, SAMPLE]), "a.wav", [], 118, "--channel"),
        (wav_bytes(speech(38400), 32000), "a.wav", ["--allow_downsample=true"], 118, None),
    ],
    ids=lambda value: str(len(value)) if isinstance(value, bytes) else None,
)
def test_kaldis_number_of_frames(mfcc, content, place, words, frames, warning):
    one_recording(content, place)
    feats, log = mfcc(*words)
    assert len(feats["a"]) == frames
    assert warning in log if warning else "WARNING" not in log


@pytest.mark.parametrize("kind", TYPES)
def test_digital_silence_is_finite_from_every_extractor(program, kind):
    one_recording(wav_bytes(np.zeros(19200)))
    no_dither = [] if "pitch" in kind else ["--dither=0"]
    program(f"compute-{kind}-feats", *no_dither, "--frame-length=25", "scp:wav.scp", "ark:out.ark")
    feats = read_table("ark:out.ark")["a"]
    assert len(feats) == 118 and np.isfinite(feats).all()
    if kind == "mfcc":
        np.testing.assert_allclose(feats[:, 0], -15.94238, atol=1e-5)


def test_dither_follows_the_key_and_not_the_order_or_the_job(mfcc, data):
    together = mfcc()[0]
    Path("wav.scp").write_text("b2 b2.wav\na1 a1.wav\ntwin a1.wav\n")
    apart = mfcc()[0]
    assert all(np.array_equal(apart[key], together[key]) for key in ("a1", "b2"))
    assert not np.array_equal(apart["twin"], apart["a1"])


def assert_reads_as_soundfile(path):
    expected, rate = soundfile.read(path, always_2d=True)
    for name in (str(path), f"cat '{path}' |"):
        recording = read_object(name, audio.read_audio)
        assert recording.rate == rate
        np.testing.assert_array_equal(recording.samples, (expected * 32768).astype(np.float32))


@pytest.mark.parametrize("small_pieces", [False, True])
@pytest.mark.parametrize(
    "form",
    [
        *[f"WAV {subtype} FILE" for subtype in ("PCM_U8", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW")],
        *["WAV MS_ADPCM FILE", "WAV IMA_ADPCM FILE", "WAV PCM_16 BIG", "WAV PCM_24 BIG", "WAVEX PCM_16 FILE"],
        *["WAVEX FLOAT FILE", "RF64 PCM_16 FILE", "RF64 PCM_24 FILE", "FLAC PCM_16 FILE", "FLAC PCM_24 FILE"],
        *["NIST PCM_16 BIG", "NIST PCM_16 LITTLE", "NIST ULAW FILE", "AIFF PCM_16 FILE", "W64 PCM_16 FILE"],
    ],
)
def test_every_format_is_read_on_the_16_bit_scale(monkeypatch, form, small_pieces):
    if small_pieces:  # the path that long recordings take
        for module, name in ((wav, "_PIECE_BYTES"), (sources, "_PIECE_BYTES"), (audio, "_PROBE_BYTES")):
            monkeypatch.setattr(module, name, 6000)
    stereo = np.c_[SAMPLE, SAMPLE[::-1]] / 32768 * 0.999
    Path("a.snd").write_bytes(encoded(stereo, **dict(zip(("format", "subtype", "endian"), form.split(), strict=True))))
    assert_reads_as_soundfile("a.snd")


@needs_shared
def test_files_as_other_tools_save_them():
    paths = sorted((SHARED / "data/formats").iterdir())
    assert len(paths) >= 12
    for path in paths:
        assert_reads_as_soundfile(path)


def test_a_flac_file_that_is_cut_off_is_not_passed_as_good(mfcc):
    one_recording(encoded(SAMPLE, format="FLAC")[:15000])
    assert "cannot decode" in mfcc(status=255)[1]


SAVED = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "joined boms": lambda text: b"".join(line.encode("utf-8-sig") for line in text.splitlines(True)),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "padding": lambda text: ("\n \n" + text.replace("\n", " \t\n\n  ")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_text_files_as_editors_save_them(mfcc, program, data, form):
    Path("segments").write_text("a1 b1 0.2 -1\nb2 a2 0 1\n")
    Path("warps").write_text("a 0.9\nb 1.1\n")
    Path("conf").write_text("--num-ceps=7 # why\n--use-energy=false\n")

    def results():
        feats, _ = mfcc("--config=conf", "--segments=segments", "--vtln-map=ark:warps", "--utt2spk=ark:utt2spk")
        program("compute-heq-stats", "--spk2utt=ark:spk2utt", "ark:out.ark", "ark:stats")
        return {key: value.tolist() for key, value in feats.items()}, Path("stats").read_bytes()

    clean = results()
    assert np.shape(clean[0]["a1"]) == (118, 7)
    for path in map(Path, ["wav.scp", "utt2spk", "spk2utt", "segments", "warps", "conf"]):
        path.write_bytes(SAVED[form](path.read_text()))
    assert results() == clean


@pytest.mark.parametrize("form", ["crlf", "bom", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("place", ["f", "cat f |"])
def test_text_archives_as_editors_save_them(form, place):
    Path("f").write_bytes(SAVED[form]("é [\n 1 2\n 3 4 ]\nb [ 5 ]\n"))
    entries = {os.fsencode(key): value.tolist() for key, value in kr.read_matrices(f"ark:{place}")}
    assert entries == {"é".encode(): [[1, 2], [3, 4]], b"b": [5]}


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-16-le"),
        lambda text: text.encode("utf-16-be"),
        lambda text: codecs.BOM_UTF32_LE + text.encode("utf-32-le"),
        lambda text: codecs.BOM_UTF32_BE + text.encode("utf-32-be"),
        lambda text: text.encode("utf-32-le"),
    ],
    ids=["utf-16-le", "utf-16-be", "marked utf-32-le", "marked utf-32-be", "utf-32-le"],
)
def test_wide_text_that_is_not_read_is_refused_with_the_cause(mfcc, data, encode):
    cause = "UTF-32, or in UTF-16 without a byte-order mark, save it as UTF-8"
    for option, text, status in [
        ("--config=f", "--num-ceps=7\n", 1),
        ("--segments=f", "a1 b1 0.2 -1\n", 255),
        ("--vtln-map=ark:f", "a1 0.9\n", 255),
    ]:
        Path("f").write_bytes(encode(text))
        assert cause in mfcc(option, status=status)[1]
    for read, text in [
        (lambda: list(kr.read_matrices("scp:f")), "a1 a1.mat\n"),
        (lambda: list(kr.read_matrices("ark:f")), "a1 [ 1 2 ]\n"),
        (lambda: list(kr.read_matrices("ark:f")), "表示 [ 1 2 ]\n"),
        (lambda: kr.read_alignments("ark:f"), "a1 4 4 6\n"),
        (lambda: kr.read_ubm("f"), "<DiagGMM> <WEIGHTS> [ 1 ]\n"),
    ]:
        Path("f").write_bytes(encode(text))
        with pytest.raises(kr.InputError, match=cause):
            read()


def test_utf_16_that_is_cut_off_is_refused():
    Path("f").write_bytes("a [ 1 ]\n".encode("utf-16")[:-1])
    with pytest.raises(kr.InputError, match="starts like utf-16 text but is not; save it as UTF-8"):
        list(kr.read_matrices("ark:f"))


def test_marks_inside_a_binary_archive_are_data():
    values = np.frombuffer(codecs.BOM_UTF16_LE + b"\r\n" + codecs.BOM_UTF8 + b"\0", "<f4")
    kr.write_matrices("ark:f", {"a": values})
    assert dict(kr.read_matrices("ark:f"))["a"].tobytes() == values.tobytes()


@pytest.mark.parametrize("locale", [{"LC_ALL": "C.UTF-8"}, {"LC_ALL": "C", "PYTHONUTF8": "0"}])
def test_keys_and_paths_in_any_encoding_come_back_byte_for_byte(locale):
    # Among their bytes are 0x85 and 0xA0, which Unicode counts as spaces, and a backslash.
    keys = [text.encode(code) for text, code in [("Åà", "utf-8"), ("é\xa0\x85", "latin-1"), ("表示", "shift-jis")]]
    for key in keys:
        Path(os.fsdecode(b"my  " + key + b".wav")).write_bytes(wav_bytes(SAMPLE))
    Path("wav.scp").write_bytes(b"".join(b"%s my  %s.wav\n" % (key, key) for key in keys))
    result = run("compute-mfcc-feats", "--verbose=2", "scp:wav.scp", "ark,scp:é f.ark,f.scp", env=os.environ | locale)
    assert [line.split()[0] for line in Path("f.scp").read_bytes().splitlines()] == keys
    assert all(b"key " + key + b"\n" in result.stderr for key in keys)
    expected = {key: kr.Mfcc()(SAMPLE, key=key) for key in map(os.fsdecode, keys)}
    assert_tables_close(dict(kr.read_matrices("scp:f.scp")), expected)


@pytest.mark.parametrize(
    ("name", "text", "status", "message"),
    [
        ("wav.scp", "a1 a1.wav\n\na1 a2.wav\n", 255, "wav.scp, line 3 repeats the key 'a1' of line 1"),
        ("wav.scp", "a1 a1.wav\na2\n", 255, "wav.scp, line 2 has no file"),
        ("wav.scp", "a\x01 a1.wav\na2 a2.wav\n", 255, "wav.scp, line 1: b'a\\x01' cannot be a key"),
        ("wav.scp", 'a1 "a1.wav"\n', 255, "without quotes"),
        ("wav.scp", "a1 C:\\data\\a1.wav\n", 255, "Windows path"),
        ("wav.scp", "a1 ~/a1.wav\n", 255, "not expanded"),
        ("wav.scp", "a1 sox a1.wav -t wav -\n", 255, "must end with '|'"),
        ("utt2spk", "a1 a\na1 b\n", 255, "utt2spk, line 2: the key 'a1' is repeated"),
        ("utt2spk", "a1 a\n", 0, "utt2spk has no line for 'a2'"),
        ("utt2spk", "a1 józ\n", 1, "has no line for 'józ'; keys are compared byte for byte"),
        ("warps", "", 1, "warps has no line for 'a'; it is empty"),
        ("warps", "a 0.9\n", 0, "warps has no line for 'b'"),
        ("warps", "a 0.9\nb 1,1\n", 255, "warps, line 2: '1,1' is not a number; write a decimal point"),
        ("conf", "\n--dither=0,5\n", 1, "conf, line 2: --dither: '0,5' is not a number; write a decimal point"),
        ("conf", "--dither 0\n", 1, "conf, line 1: '--dither 0' lacks its '='"),
    ],
)
def test_a_slip_is_named_with_its_place_and_cause(mfcc, data, name, text, status, message):
    Path("warps").write_text("a 0.9\nb 1.1\n")
    Path("conf").touch()
    Path(name).write_text(text)
    assert message in mfcc("--config=conf", "--vtln-map=ark:warps", "--utt2spk=ark:utt2spk", status=status)[1]


def test_a_key_that_an_archive_repeats_is_reported():
    kr.write_matrices("ark:f.ark", [("a", [1]), ("a", [2])])
    with pytest.warns(kr.InputWarning, match="f.ark repeats the key 'a'"):
        assert len(list(kr.read_matrices("ark:f.ark"))) == 2


@pytest.mark.parametrize(
    ("command", "ending"),
    [
        ("exit 3", "status 3"),
        ("cat a1.wav; exit 3", "status 3"),
        ("head -c 9000 a1.wav; kill -9 $$", "signal 9"),
        ("no-such-converter a1.wav", "status 127; install"),
    ],
)
def test_a_failed_command_fails_its_utterance_alone(mfcc, data, command, ending):
    Path("wav.scp").write_text(f"a1 {command} |\na2 cat a2.wav |\n")
    feats, log = mfcc(source="scp,p:wav.scp")
    assert list(feats) == ["a2"] and f"'{command}'" in log and ending in log and "those are used" not in log


@pytest.mark.parametrize("size", [None, 0])
def test_a_command_that_fails_inside_an_archive_leaves_no_short_features(mfcc, size):
    Path("w.ark").write_bytes(b"a " + wav_bytes(SAMPLE) + b"b " + wav_bytes(SAMPLE, data_size=size)[:20044])
    feats, log = mfcc(source="ark:cat w.ark; exit 3 |", status=255)
    assert list(feats) == ["a"] and "Skipping b" in log and "status 3" in log


def test_a_truncated_archive_of_audio_is_an_error_with_the_key_and_offset(mfcc):
    Path("w.ark").write_bytes(b"a " + wav_bytes(SAMPLE) + b"b " + wav_bytes(SAMPLE)[:20044])
    feats, log = mfcc(source="ark:w.ark", status=255)
    assert list(feats) == ["a"] and "Skipping b: w.ark at byte 38448: the audio is cut off" in log


def test_a_reader_that_stops_early_gets_a_quiet_exit_and_no_child_stays(data):
    feeder = "scp:sleep 60 & echo $! > pid; for n in $(seq 200); do echo u$n a1.wav; done; wait |"
    words = [sys.executable, ROOT / "bin/compute-mfcc-feats", "--print-args=false", feeder, "ark,t:-"]
    with open("log", "wb") as log, subprocess.Popen(words, stdout=subprocess.PIPE, stderr=log) as process:
        assert process.stdout.readline() == b"u1  [\n"
        process.stdout.close()
    assert process.returncode == 141
    assert [line for line in Path("log").read_text().splitlines() if "Compiling" not in line] == []
    assert has_ended(int(Path("pid").read_text()))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("flags", ["", ",t"])
def test_what_is_not_finite_is_named_and_stays_out_of_a_speakers_statistics(program, bad, flags):
    good = np.arange(12, dtype=np.float32).reshape(4, 3)
    Path("spk2utt").write_text("s a b empty\n")
    kr.write_matrices(f"ark{flags}:f.ark", {"a": good, "b": np.where(good == 4, bad, good), "empty": np.empty((0, 0))})
    log = program("compute-heq-stats", "--spk2utt=ark:spk2utt", "ark:f.ark", "stats")
    assert f"Skipping b: frame 1, column 1 is {bad}" in log
    np.testing.assert_array_equal(kr.load_stats("stats", kr.HeqStats).quantiles, good.T)


def test_constant_columns_ties_and_single_frames_stay_finite_and_equal(program):
    write_table("ark:f.ark", {"ties": np.float32([[7, 1], [7, 1], [7, 2]]), "one": np.float32([[3, 4]])})
    program("apply-heq", "ark:f.ark", "ark:out.ark")
    ties, one = read_table("ark:out.ark").values()
    assert not one.any() and not ties[:, 0].any() and ties[0, 1] == ties[1, 1] < ties[2, 1] < np.inf


class Trap:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (b"PKL" + pickle.dumps(Trap()), "a Python pickle"),
        (b"NPY\x93NUMPY\1\0", "a NumPy array"),
        (b"\0BFM \4\2\0\0\0\4\2\0\0\0abc", "truncated"),
    ],
)
def test_a_foreign_or_truncated_entry_is_an_error_with_its_key_and_offset(program, entry, message):
    Path("f.ark").write_bytes(b"a [ 1 ]\nb " + entry)
    Path("f.scp").write_text("a f.ark:2\nb f.ark:10\n")
    for source, place in (("ark:f.ark", "f.ark at byte 10"), ("scp:f.scp", "f.ark:10")):
        log = program("apply-heq", source, "ark:out.ark", status=255)
        assert f"Skipping b: {place}" in log and message in log and list(read_table("ark:out.ark")) == ["a"]
    assert not Path("unpickled").exists()


@pytest.mark.parametrize(
    ("read", "name", "content", "message"),
    [
        *[
            (kr.read_matrix, name, content, message)
            for name in ("f", "cat f |")
            for content, message in [
                (b"\0BFM " + struct.pack("<BiBi", 4, 10**7, 4, 100), "needs 4000000000 bytes but only 0"),
                (b"\0BDM " + struct.pack("<BiBi", 4, 2**31 - 1, 4, 2**31 - 1), "over the limit"),
                (b"\0BCM " + struct.pack("<ffii", 0, 1, 10**8, 40), "over the limit"),
                (b"\0BFV " + struct.pack("<Bi", 4, -5), "damaged"),
            ]
        ],
        (kr.read_audio, "f", wav_bytes(SAMPLE, data_size=3 << 30), "claims 3221225472 bytes"),
        (kr.read_audio, "f", wav_bytes(SAMPLE, before=b"JUNK\0\0\0\xc0"), "a chunk b'JUNK' of 3221225472"),
        (kr.read_audio, "yes |", b"", "cannot decode"),
    ],
    ids=lambda value: str(len(value)) if isinstance(value, bytes) else None,
)
def test_a_claim_of_gigabytes_is_refused_without_allocating_them(read, name, content, message):
    Path("f").write_bytes(content)
    tracemalloc.start()
    with pytest.raises(kr.InputError, match=message):
        read(name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


def test_the_limits_on_values_lines_and_keys(monkeypatch):
    for module, limit in ((sources, "MAX_VALUE_BYTES"), (audio, "MAX_VALUE_BYTES"), (sources, "MAX_LINE_BYTES")):
        monkeypatch.setattr(module, limit, 10_000)
    Path("a.wav").write_bytes(wav_bytes(SAMPLE, data_size=0))
    Path("silence.flac").write_bytes(encoded(np.zeros(20_000), format="FLAC"))
    for name in ("cat a.wav |", "cat silence.flac |"):
        with pytest.raises(kr.InputError, match=r"10000 bytes.*split"):
            kr.read_audio(name)
    Path("f").write_bytes(b"k" * 20_000)
    with pytest.raises(kr.InputError, match="a line of f is over 10000 bytes"):
        list(kr.read_matrices("scp:f"))
    with pytest.raises(kr.InputError, match="where a key should be"):
        list(kr.read_matrices("ark:f"))
    with pytest.raises(kr.InputError, match="at most 4096 bytes"):
        kr.write_matrices("ark:g", {"k" * 4097: [1]})
    kr.write_matrices("ark:g", {"k" * 4096: [1]})
    assert list(read_table("ark:g", kio.SequentialFloatVectorReader)) == list(dict(kr.read_matrices("ark:g")))


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
@pytest.mark.parametrize("output", ["ark:/dev/full", "ark,scp:out.ark,/dev/full"])
def test_a_full_disk_is_fatal(program, data, output):
    assert "No space left" in program("compute-mfcc-feats", "scp:wav.scp", output, status=255)


@pytest.mark.parametrize(
    "words",
    [
        ["scp:wav.scp", "ark:link"],
        ["scp:wav.scp", "ark:a2.wav"],
        ["scp:wav.scp", "ark,scp:old.ark,wav.scp"],
        ["scp:sort wav.scp |", "ark,scp:old.ark,wav.scp"],
        ["scp:piped.scp", "ark:a2.wav"],
        ["scp:wav.scp", "ark:| gzip -c >a2.wav"],
        ["--config=conf", "scp:wav.scp", "ark:conf"],
        ["--write-utt2dur=ark,t:wav.scp", "scp:wav.scp", "ark:old.ark"],
    ],
)
def test_an_output_that_is_an_input_is_refused_before_anything_is_truncated(program, data, words):
    Path("link").symlink_to("wav.scp")
    Path("piped.scp").write_text("a2 cat 'a2.wav' |\n")
    Path("old.ark").write_text("precious")
    Path("conf").write_text("--dither=0")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert "is also an input" in program("compute-mfcc-feats", *words, status=1)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_output_replaces_a_longer_file_even_if_it_is_empty():
    for entries in ({"a": [1]}, {}):
        Path("f").write_text("old" * 99)
        kr.write_matrices("ark,t:f", entries)
        assert Path("f").read_text() == "a  [ 1 ]\n" * len(entries)


def test_pipes_can_be_forbidden(mfcc, program, data, monkeypatch):
    Path("wav.scp").write_text("a1 touch ran; cat a1.wav |\na2 a2.wav\n")
    Path("conf").write_text("--allow-pipes=true")
    feats, log = mfcc("--allow-pipes=false", "--config=conf", source="scp,p:wav.scp")
    assert list(feats) == ["a2"] and "was not run" in log
    Path("targets").write_text("a2 | touch ran\n")
    assert "was not run" in program("compute-mfcc-feats", "--allow-pipes=f", "scp:wav.scp", "scp:targets", status=255)
    monkeypatch.setenv("KALDI_ROBUST_NO_PIPES", "1")
    assert list(mfcc("--allow-pipes=true", source="scp,p:wav.scp")[0]) == ["a2"]
    with pytest.raises(kr.InputError, match="was not run"):
        kr.read_matrix("touch ran |")
    assert not Path("ran").exists()


def test_keys_and_paths_never_reach_a_shell(mfcc):
    Path("$(touch ran); `touch ran`.wav").write_bytes(wav_bytes(SAMPLE))
    Path("wav.scp").write_text("$(>ran) $(touch ran); `touch ran`.wav\n")
    assert list(mfcc()[0]) == ["$(>ran)"] and not Path("ran").exists()
