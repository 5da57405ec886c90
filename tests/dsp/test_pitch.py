import numpy as np
import pytest
from scipy.signal import butter, lfilter

from kaldi_robust.dsp.pitch import frame_pitches, typical_pitch


@pytest.mark.parametrize("rate", [8000, 16000])
@pytest.mark.parametrize("pitch", [85, 120, 210, 330])
def test_the_pitch_of_a_pulse_train_survives_noise_hum_and_a_missing_fundamental(pitch, rate):
    time = np.arange(2 * rate) / rate
    voice = sum(np.cos(2 * np.pi * k * pitch * time) / k for k in range(1, 3500 // pitch)) * (time % 1 < 0.4)
    voice = lfilter(*butter(4, 300, "highpass", fs=rate), voice)
    noise = np.random.default_rng(0).standard_normal(len(time)) + 3 * np.sin(2 * np.pi * 100 * time)
    signal = (1000 * (voice + 0.5 * voice.std() * noise)).astype(np.float32)
    assert typical_pitch([frame_pitches(signal, rate)]) == pytest.approx(pitch, rel=0.02)


def test_audio_too_short_for_a_pitch_gets_a_middling_one():
    assert 150 < typical_pitch([frame_pitches(np.ones(100, np.int16), 16000)]) < 200
