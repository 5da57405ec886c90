"""The bandwidth that `inspect` gives is that of the speech, whatever a resampler has left above it."""

import shutil

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import kaldi_robust as kr
from kaldi_robust.front_end.speech.meter import Meter
from kaldi_robust.simulate import noises
from kaldi_robust.simulate.mixing import with_noise
from tests.support import SHARED, echoing, needs_shared, read_sentence, shell

SENTENCE = read_sentence().astype(float)
RATES = [(8000, 16000), (8000, 44100), (11025, 48000), (16000, 48000)]


def bandwidth(samples, rate):
    (row,) = kr.inspect(np.rint(samples).clip(-32768, 32767).astype(np.int16), rate)
    return row["bandwidth_hz"]


def linearly(samples, up, down):
    return np.interp(np.arange(len(samples) * up // down) * down / up, np.arange(len(samples)), samples)


def by_repeating(samples, up, down):
    return samples[np.arange(len(samples) * up // down) * down // up]


@settings(max_examples=40)
@given(
    st.sampled_from(RATES),
    st.sampled_from([signal.resample_poly, linearly, by_repeating]),
    st.sampled_from([300, 1000, 10000, 40000, 65000]),
    st.booleans(),
    st.integers(0, 1000),
)
def test_resampled_speech_has_its_old_bandwidth_though_clipped_or_dithered(rates, resample, peak, dithered, seed):
    old, new = rates
    samples = resample(signal.resample_poly(SENTENCE[seed:], old, 16000), new, old)
    samples *= peak / np.abs(samples).max()
    if dithered:
        samples += np.random.default_rng(seed).triangular(-1, 0, 1, len(samples))
    assert bandwidth(samples, new) == pytest.approx(old / 2, rel=0.07)


@pytest.mark.parametrize(("old", "new"), RATES)
@pytest.mark.parametrize(
    "command", ["sox -R old.wav -r {} new.wav", "ffmpeg -nostdin -v error -i old.wav -ar {} new.wav"]
)
def test_speech_from_other_resamplers_has_its_old_bandwidth(old, new, command):
    program = command.split()[0]
    if not shutil.which(program):
        pytest.skip(f"needs {program}")
    soundfile.write("old.wav", signal.resample_poly(SENTENCE, old, 16000) / 32768, old)
    shell(command.format(new))
    assert bandwidth(*soundfile.read("new.wav", dtype="int16")) == pytest.approx(old / 2, rel=0.07)


WIDE = {
    "distant": echoing(SENTENCE),
    "noisy": with_noise(SENTENCE, noises.coloured(np.random.default_rng(0), len(SENTENCE), slope=1), 15),
    "buzzing": with_noise(SENTENCE, np.arange(len(SENTENCE)) % 320 - 160.0, 10),
    "clipped": 10 * SENTENCE,
    "quiet": SENTENCE / 30,
    "after a call": np.r_[signal.resample_poly(signal.resample_poly(SENTENCE, 1, 2), 2, 1), SENTENCE],
}


@pytest.mark.parametrize("kind", WIDE)
def test_wide_band_speech_keeps_its_bandwidth(kind):
    assert bandwidth(WIDE[kind], 16000) >= 7000


@pytest.mark.parametrize("size", [97, 4001])
def test_an_image_is_found_across_pieces(size):
    samples = linearly(signal.resample_poly(SENTENCE, 1, 2), 22050, 8000)
    meter = Meter(22050)
    for start in range(0, len(samples), size):
        meter.add(samples[start : start + size])
    assert meter.bandwidth(speech_share=0.8) == 4000


@needs_shared
def test_recorded_calls_that_were_brought_to_16_khz_are_narrow():
    turns = [soundfile.read(path, dtype="int16")[0] for path in SHARED.glob("data/calls/*.flac")]
    found = [bandwidth(signal.resample_poly(turn.astype(float), 2, 1), 16000) for turn in turns]
    assert len(found) == 140 and np.median(found) == 4000 and max(found) <= 4500
