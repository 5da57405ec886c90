"""WAV files as they come from disks and pipes."""

import os
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kaldi_robust as kr
from kaldi_robust.io.audio.reading import read_audio, read_plain_wav, read_wav
from kaldi_robust.io.sources import open_input
from kaldi_robust.io.tables.reading import open_table
from tests.support import speech, wav_bytes

SAMPLES = speech()
LIST = b"LIST\x05\0\0\0INFOx\0"


@pytest.mark.parametrize("name", ["a.wav", "cat a.wav |"])
@pytest.mark.parametrize(
    "form", [{}, {"before": LIST}, {"after": LIST}, *({"data_size": size} for size in (0, 0x7FFFF000, 0xFFFFFFFF))]
)
def test_exactly_the_samples_are_read(name, form):
    Path("a.wav").write_bytes(wav_bytes(SAMPLES, **form))
    samples, rate = kr.read_audio(name)
    assert rate == 16000
    np.testing.assert_array_equal(samples, SAMPLES)


@given(
    channels=st.integers(1, 3),
    length=st.integers(0, 9),
    change=st.none() | st.tuples(st.integers(0, 43), st.integers(0, 255)),
    spare=st.integers(-3, 3),
)
def test_the_shortcut_for_plain_files_gives_what_the_full_reader_does(channels, length, change, spare):
    content = bytearray(wav_bytes(SAMPLES[: length * channels].reshape(-1, channels)) + bytes(3))
    if change:
        content[change[0]] = change[1]
    Path("a.wav").write_bytes(content[: len(content) - 3 + spare])
    if quick := read_plain_wav("a.wav"):
        with open_input("a.wav") as source:
            full = read_audio(source)
        assert quick.rate == full.rate
        for samples in (quick.samples, quick.on_disk[:]):
            np.testing.assert_array_equal(samples, full.samples)
    assert quick or change or spare or not length


def test_a_named_pipe_is_opened_only_once():
    os.mkfifo("a.wav")
    writer = threading.Thread(target=Path("a.wav").write_bytes, args=[wav_bytes(SAMPLES)], daemon=True)
    writer.start()
    np.testing.assert_array_equal(kr.read_audio("a.wav")[0], SAMPLES)


def test_chunks_after_the_samples_do_not_derail_an_archive():
    Path("w.ark").write_bytes(b"a " + wav_bytes(SAMPLES, after=LIST) + b"b " + wav_bytes(SAMPLES[:500]))
    assert {key: len(load().samples) for key, load in open_table("ark:w.ark", read_wav)} == {"a": 19200, "b": 500}


@pytest.mark.parametrize("stray", [0, 1])
def test_a_file_that_is_cut_off_gives_what_it_has_and_a_warning(stray):
    Path("a.wav").write_bytes(wav_bytes(SAMPLES)[: 44 + 20000 + stray])
    with pytest.warns(kr.InputWarning, match=r"a\.wav is cut off"):
        assert len(kr.Mfcc()(kr.read_audio("a.wav")[0])) == 61


def test_channels():
    Path("a.wav").write_bytes(wav_bytes(np.c_[SAMPLES, -SAMPLES]))
    with pytest.warns(kr.InputWarning, match="channel"):
        np.testing.assert_array_equal(kr.read_audio("a.wav")[0], SAMPLES)
    np.testing.assert_array_equal(kr.read_audio("a.wav", channel=1)[0], -SAMPLES)
    with pytest.raises(kr.InputError, match="channel 2 is wanted, but the audio has 2"):
        kr.read_audio("a.wav", channel=2)


@pytest.mark.parametrize("command", ["exit 3", "cat a.wav; exit 3", "(head -c 9000 a.wav; exit 3) | cat"])
def test_a_failed_command_never_passes_as_short_audio(command):
    Path("a.wav").write_bytes(wav_bytes(SAMPLES, data_size=0))
    with pytest.raises(kr.InputError, match="exited with status 3"):
        kr.read_audio(f"{command} |")
