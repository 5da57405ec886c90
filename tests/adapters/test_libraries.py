"""The adapters, each against the library that it stands in for."""

import inspect
import pickle
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest

import kaldi_robust as kr
from kaldi_robust.errors import OptionError
from tests.support import assert_tables_close, read_table, run, speech

pytestmark = pytest.mark.filterwarnings("ignore")
FLOATS = (speech() / 32768).astype(np.float32)


@pytest.mark.parametrize("name", ["fbank", "mfcc"])
@pytest.mark.parametrize("scale", [1, 32768])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"num_mel_bins": 80, "snip_edges": False, "channel": 1},
        {"use_energy": True, "htk_compat": True, "vtln_warp": 0.9},
        {"window_type": "hamming", "sample_frequency": 8000, "subtract_mean": True},
        {"htk_compat": True, "min_duration": 1},
        {"num_mel_bins": 128},
    ],
)
def test_torchaudio(name, scale, options):
    theirs = getattr(pytest.importorskip("torchaudio.compliance.kaldi"), name)
    torch = import_module("torch")
    ours = getattr(import_module("kaldi_robust.adapters.torchaudio"), name)
    defaults = [[(p.name, p.default) for p in inspect.signature(f).parameters.values()] for f in (ours, theirs)]
    assert defaults[0] == defaults[1]
    waveform = torch.from_numpy(np.array([FLOATS, FLOATS[::-1]]) * scale)
    torch.testing.assert_close(
        ours(waveform, **options), theirs(waveform.double(), **options).float(), atol=2e-3, rtol=0
    )
    assert not torch.equal(ours(waveform, dither=1.0), ours(waveform, dither=1.0))


@pytest.mark.parametrize("name", ["Fbank", "Mfcc"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sampling_rate": 8000, "num_filters": 30, "frame_shift": 0.005, "window_type": "hamming"},
        {"num_filters": 128},
        {"sampling_rate": 44100},
        {"sampling_rate": 22050},
        {"window_type": "blackman"},
    ],
)
def test_lhotse_features(name, options):
    lhotse = pytest.importorskip("lhotse")
    ours = import_module("kaldi_robust.adapters.lhotse")
    config = getattr(lhotse, f"{name}Config")(**options)
    plain, robust = (pickle.loads(pickle.dumps(getattr(ours, kind)(config))) for kind in (name, f"Robust{name}"))
    expected = getattr(lhotse, name)(config).extract(FLOATS[None], config.sampling_rate)
    np.testing.assert_allclose(plain.extract(FLOATS[None], config.sampling_rate), expected, atol=2e-3)
    assert np.abs(robust.extract(FLOATS, config.sampling_rate) - expected).mean() > 0.01
    assert plain.feature_dim(config.sampling_rate) == expected.shape[1]


@pytest.mark.parametrize("name", ["Fbank", "Mfcc"])
def test_a_robust_config_is_lhotses_with_a_strength_at_its_end(name):
    lhotse = pytest.importorskip("lhotse")
    ours = import_module("kaldi_robust.adapters.lhotse")
    config = getattr(ours, f"Robust{name}Config")(strength=0.3, num_mel_bins=40)
    assert list(vars(config)) == [*vars(getattr(lhotse, f"{name}Config")()), "strength"]
    restored = lhotse.FeatureExtractor.from_dict(getattr(ours, f"Robust{name}")(config).to_dict()).config
    assert restored == config
    assert (restored.strength, restored.num_filters) == (0.3, 40)


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [("Fbank", "norm_filters", True), ("Fbank", "device", "cuda"), ("Mfcc", "use_fft_mag", True)],
)
def test_a_lhotse_option_that_we_lack_is_refused(name, option, value):
    config = getattr(pytest.importorskip("lhotse"), f"{name}Config")(**{option: value})
    with pytest.raises(OptionError, match=f"{option}={value!r} is not supported"):
        getattr(import_module("kaldi_robust.adapters.lhotse"), name)(config)


@pytest.mark.parametrize("name", ["Fbank", "RobustFbank"])
def test_lhotse_stores_them_and_makes_them_on_the_fly_in_workers(data, name):
    lhotse = pytest.importorskip("lhotse")
    extractor = getattr(import_module("kaldi_robust.adapters.lhotse"), name)()
    assert lhotse.FeatureExtractor.from_dict(extractor.to_dict()).config == extractor.config
    cuts = lhotse.CutSet.from_manifests(recordings=lhotse.RecordingSet.from_dir(".", "*.wav")).to_eager()
    stored = cuts.compute_and_store_features(extractor, "feats", num_jobs=2, storage_type=lhotse.NumpyFilesWriter)
    batch, lengths = import_module("lhotse.dataset").OnTheFlyFeatures(extractor)(cuts)
    for cut, padded, length in zip(cuts, batch, lengths, strict=True):
        expected = extractor.extract(cut.load_audio(), 16000)
        np.testing.assert_array_equal(stored.to_eager()[cut.id].load_features(), expected)
        np.testing.assert_array_equal(padded[:length], expected)


def test_lhotse_mixes_stored_cuts_where_the_adapter_was_never_imported(data):
    lhotse = pytest.importorskip("lhotse")
    torch = import_module("torch")
    extractor = import_module("kaldi_robust.adapters.lhotse").Fbank(lhotse.FbankConfig(device=torch.device("cpu")))
    cuts = lhotse.CutSet.from_manifests(recordings=lhotse.RecordingSet.from_dir(".", "*.wav"))
    cuts.compute_and_store_features(extractor, "feats", storage_type=lhotse.NumpyFilesWriter).to_file("cuts.jsonl")
    mix = (
        "import lhotse; a, b, *_ = lhotse.load_manifest('cuts.jsonl'); print(a.mix(b, snr=5).load_features().shape[1])"
    )
    assert subprocess.check_output([sys.executable, "-c", mix]) == b"80\n"


@pytest.mark.parametrize("bins", [80, 128])
@pytest.mark.parametrize("length", [0, 150, 19200, 479900, 500000])
def test_whisper(bins, length):
    theirs = pytest.importorskip("transformers").WhisperFeatureExtractor(feature_size=bins)
    samples = np.resize(FLOATS, length)
    expected = theirs(samples, sampling_rate=16000).input_features[0]
    np.testing.assert_allclose(kr.whisper_log_mel(samples, num_mel_bins=bins, full_scale=1), expected, atol=2e-4)


def test_whisper_puts_a_tone_in_its_band_and_keeps_a_range_of_80_decibels():
    feats = kr.whisper_log_mel(np.sin(2 * np.pi * np.arange(16000) / 16), full_scale=1, seconds=None)
    top = 15 + 27 * np.log(8) / np.log(6.4)  # 1 kHz is 15 mels
    assert feats.shape == (80, 100) and feats[:, 50].argmax() == round(15 / top * 81) - 1
    assert np.ptp(feats) == pytest.approx(2)


@pytest.mark.parametrize("threads", [1, 3])
def test_a_batch_is_each_signals_features_padded(threads):
    signals, fbank = [speech(n) for n in (5000, 0, 19200, 400)], kr.Fbank()
    padded, lengths = kr.batch_feats(signals, fbank, padding=-7, threads=threads)
    assert lengths.tolist() == [29, 0, 118, 1]
    for index, (row, length) in enumerate(zip(padded, lengths, strict=True)):
        np.testing.assert_array_equal(row[:length], fbank(signals[index], key=str(index)))
        assert (row[length:] == -7).all()
    with pytest.raises(kr.InputError, match="signal 1: the scale"):
        kr.batch_feats([speech(), FLOATS], fbank, threads=threads)


def test_omniio_serves_where_kaldiio_is_absent(data):
    pytest.importorskip("omniio")
    hidden = "import sys; sys.modules['kaldiio'] = None; from kaldi_robust.programs import main; sys.exit(main())"
    command = [sys.executable, "-c", hidden]
    run("kaldi-robust", "make-feats", "--compress", ".")
    expected = read_table("scp:feats.scp")
    subprocess.run([*command, "make-feats", "--compress", "."], check=True)
    assert_tables_close(read_table("scp:feats.scp"), expected, 0.5)
    subprocess.run([*command, "apply-rasta", "scp:feats.scp", "ark:theirs"], check=True)
    run("apply-rasta", "scp:feats.scp", "ark:ours")
    assert_tables_close(read_table("ark:theirs"), read_table("ark:ours"), 1e-4)
