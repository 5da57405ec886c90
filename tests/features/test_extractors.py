"""The extractors as Python objects."""

import kaldi_native_fbank as knf
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kaldi_robust as kr
from kaldi_robust.features import mel_extractor, mel_kernel
from tests.features.option_sets import random_options
from tests.support import speech

EXTRACTORS = [kr.Mfcc, kr.Fbank, kr.Plp, kr.Spectrogram]
PEER_NAMES = {
    "sample_frequency": "samp_freq",
    "frame_length": "frame_length_ms",
    "frame_shift": "frame_shift_ms",
    "preemphasis_coefficient": "preemph_coeff",
    "num_mel_bins": "num_bins",
}


def peer_features(kind, options, samples):
    settings = getattr(knf, f"{kind}Options")()
    for name, value in options.items():
        name = PEER_NAMES.get(name, name)
        (group,) = [part for part in (settings, settings.frame_opts, settings.mel_opts) if hasattr(part, name)]
        setattr(group, name, value)
    online = getattr(knf, f"Online{kind}")(settings)
    online.accept_waveform(options["sample_frequency"], samples.tolist())
    online.input_finished()
    return np.array([online.get_frame(i) for i in range(online.num_frames_ready)])


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("kind", ["Mfcc", "Fbank"])
def test_random_options_match_kaldi_native_fbank(kind, seed):
    options = random_options(kind.lower(), seed)
    samples = speech(9000 + seed, seed, options["sample_frequency"])
    ours, theirs = getattr(kr, kind)(**options)(samples), peer_features(kind, options, samples)
    assert ours.shape == theirs.shape
    if options.get("use_log_fbank") is False:
        ours, theirs = np.log(ours), np.log(theirs)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=2e-3)


@pytest.mark.parametrize(
    ("length", "snip", "frames"),
    [(19200, True, 118), (19200, False, 120), (400, True, 1), (399, True, 0), (0, False, 0)],
)
@pytest.mark.parametrize("kind", EXTRACTORS)
def test_frame_counts(kind, length, snip, frames):
    extractor = kind(snip_edges=snip, subtract_mean=True)
    assert extractor(speech(length)).shape == (frames, extractor.dim)


@pytest.mark.parametrize("level", [0, 1000, -32768])
@pytest.mark.parametrize("kind", EXTRACTORS)
def test_digital_silence_is_finite(kind, level):
    feats = kind(dither=0)(np.full(2000, level, np.int16))
    assert np.isfinite(feats).all()
    np.testing.assert_allclose(feats[:, 0], -15.94238, atol=1e-5)


def test_the_scale_of_samples_is_explicit():
    mfcc, samples = kr.Mfcc(), speech()
    for scaled, full_scale in [
        (samples / 32768, 1),
        (samples.astype(float), 32768),
        (samples.astype(int) << 16, 2**31),
    ]:
        np.testing.assert_array_equal(mfcc(scaled, full_scale=full_scale), mfcc(samples))
        with pytest.raises(kr.InputError, match="full_scale"):
            mfcc(scaled)


def test_strided_and_byte_swapped_samples_are_read_by_value():
    samples = speech()
    for view in (np.c_[samples, samples][:, 1], samples.astype(">i2")):
        np.testing.assert_array_equal(kr.Fbank()(view), kr.Fbank()(samples))


@pytest.mark.parametrize(
    ("samples", "message"),
    [([0, np.nan], "NaN"), ([-np.inf], "infinity"), ([1e30], "large"), (np.ones((2, 2)), "one channel")],
)
def test_bad_samples_are_refused(samples, message):
    with pytest.raises(kr.InputError, match=message):
        kr.Mfcc()(samples, full_scale=1)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (kr.Mfcc, {"num_ceps": 24}, "num_mel_bins=23"),
        (kr.Mfcc, {"num_ceps": 1.5}, "type int"),
        (kr.Mfcc, {"use_energy": "false"}, "type bool"),
        (kr.Mfcc, {"dither": float("nan")}, "dither=nan"),
        (kr.Fbank, {"num_mel_bins": 200}, "without an FFT bin"),
        (kr.Fbank, {"high_freq": 9000}, "sample_frequency=16000"),
        (kr.Fbank, {"vtln_warp": 0.9, "low_freq": 200}, "vtln_low"),
        (kr.Fbank, {"window_type": "hann"}, "hanning"),
        (kr.Pncc, {"num_ceps": 41}, "num_ceps=41 exceeds num_channels=40"),
        (kr.Plp, {"num_ceps": 14}, "lpc_order=13"),
        (kr.Spectrogram, {"frame_length": 0.025}, "milliseconds"),
        (kr.Spectrogram, {"frame_shift": 0.01}, "milliseconds"),
        (kr.Spectrogram, {"sample_frequency": 22050, "round_to_power_of_two": False}, "even"),
    ],
)
def test_bad_options_name_their_cause(kind, options, message):
    with pytest.raises(kr.InputError, match=message):
        kind(**options)


@given(
    kind=st.sampled_from([kr.Mfcc, kr.Fbank]),
    length=st.integers(0, 4000),
    frame_samples=st.integers(250, 410),
    shift_samples=st.integers(1, 500),
)
def test_16_bit_samples_give_the_features_of_the_same_floats(kind, length, frame_samples, shift_samples):
    extractor = kind(frame_length=(frame_samples + 0.5) / 16, frame_shift=(shift_samples + 0.5) / 16)
    samples = speech(length)
    np.testing.assert_array_equal(extractor(samples), extractor(samples.astype(np.float32), full_scale=32768))


@pytest.mark.parametrize("kind", [kr.Mfcc, kr.Fbank])
@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_the_kernels_for_256_and_512_bit_registers_agree_on_any_cpu(kind, dtype, monkeypatch):
    monkeypatch.setattr(mel_extractor, "_reader", mel_extractor._reader.__wrapped__)
    samples, results = speech(7000).astype(dtype), []
    for width in (8, 16):
        monkeypatch.setattr(mel_kernel, "register_lanes", lambda width=width: width)
        assert kind().frame_reader()._width == width
        results.append(kind()(samples, full_scale=32768))
    np.testing.assert_allclose(*results, atol=2e-4)
