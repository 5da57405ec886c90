"""Long recordings, with the size from which a recording counts as long made small."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile

from kaldi_robust.cli.program import execute
from kaldi_robust.dsp import audio
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.io.audio import reading, spool
from kaldi_robust.io.tables.reading import read_object
from kaldi_robust.programs import apply_ppdn, compute_fbank_feats, compute_mfcc_feats, compute_robust_feats, wav_enhance
from tests.support import assert_tables_close, read_table, speech, wav_bytes

STEREO = np.c_[speech(150001, rate=48000), speech(150001, 1, rate=48000)]
COMMANDS = [
    (compute_mfcc_feats, "--channel=1 --allow-downsample --snip-edges=false"),
    (compute_robust_feats, "--channel=1 --allow-downsample"),
    (apply_ppdn, "--channel=1"),
    (wav_enhance, ""),
]


def output(program, words, status=0):
    assert execute("program", program.PROGRAM, [*words.split(), "scp:wav.scp", "ark:out.ark"]) == status
    return Path("out.ark").read_bytes()


def hold_little(monkeypatch):
    for module in (audio, reading, spool):
        monkeypatch.setattr(module, "HELD_BYTES", 20000)


@pytest.mark.parametrize(("program", "words"), COMMANDS)
@pytest.mark.parametrize("place", ["x.wav", "x.flac", "x.ogg", "float.wav", "cat x.wav |"])
def test_a_recording_on_disk_gives_what_one_in_memory_gives(monkeypatch, program, words, place):
    for name in ("x.wav", "x.flac", "x.ogg"):
        soundfile.write(name, STEREO, 48000)
    soundfile.write("float.wav", STEREO / 32768, 48000, "FLOAT")
    Path("wav.scp").write_text(f"r {place}\n")
    Path("segments").write_text("a r 2.1 -1\nb r 0.01 0.2\n")
    forms = words, f"{words} --segments=segments"
    expected = [output(program, form) for form in forms]
    hold_little(monkeypatch)
    assert [output(program, form) for form in forms] == expected


@pytest.mark.parametrize(("program", "words"), COMMANDS)
def test_a_long_recording_is_never_held(monkeypatch, program, words):
    """Twenty more seconds are 3.8 MB of samples."""
    hold_little(monkeypatch)
    Path("wav.scp").write_text("r x.wav\n")
    peaks = []
    for seconds in (1, 12, 32):
        soundfile.write("x.wav", np.resize(STEREO, (48000 * seconds, 2)), 48000)
        tracemalloc.start()
        assert not execute("program", program.PROGRAM, [*words.split(), "scp:wav.scp", "ark:out.ark"])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 1e6


@pytest.mark.parametrize("ending", ["wav", "flac", "ogg"])
def test_segments_that_alternate_read_each_recording_through_once(monkeypatch, ending):
    for name in "pq":
        soundfile.write(f"{name}.{ending}", STEREO[:, "pq".index(name)], 16000)
    Path("wav.scp").write_text(f"p p.{ending}\nq q.{ending}\n")
    lines = [f"u{n:02} {'pq'[n % 2]} {n / 5} {n / 5 + 0.3}\n" for n in range(40)]
    opened, read = [], reading.read_audio
    monkeypatch.setattr("kaldi_robust.cli.audio.read_audio", lambda source: opened.append(source.name) or read(source))
    results = []
    for order in (lines, lines[::2] + lines[1::2]):
        Path("segments").write_text("".join(order))
        output(compute_fbank_feats, "--segments=segments")
        results.append(dict(sorted(read_table("ark:out.ark").items())))
    assert_tables_close(*results)
    assert len(opened) == 4


@pytest.mark.parametrize("program", [compute_mfcc_feats, compute_robust_feats])
def test_running_out_of_memory_fails_one_utterance(data, monkeypatch, capfd, program):
    whole = Extractor._centered
    monkeypatch.setattr(Extractor, "_centered", lambda self, x: np.empty(1 << 55) if len(x) == 128 else whole(self, x))
    output(program, "")
    assert list(read_table("ark:out.ark")) == ["a1", "b1", "b2"]
    assert "Skipping a2: it needs more memory" in capfd.readouterr().err


def test_a_wav_file_whose_sizes_wrapped_around_is_read_to_its_end():
    """The file is sparse, so it takes no room."""
    with open("x.wav", "wb") as file:
        file.write(wav_bytes(speech()))
        file.seek(2**32 - 38400, 1)
        file.write(speech().tobytes())
    whole = read_object("x.wav", reading.read_audio).channel()
    assert len(whole) == 2**31 + 19200
    np.testing.assert_array_equal(whole[-19200:], speech())
