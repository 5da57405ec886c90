"""What holds for every public object: it can be copied, and it says what is wrong with its samples."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest

import kaldi_robust as kr
from tests.support import run, speech, wav_bytes

SAMPLES = speech()
FEATS = kr.Mfcc()(SAMPLES)
COPIES = pytest.mark.parametrize("copied", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
EXTRACTORS = ["Dctc", "Fbank", "Mfcc", "Mlpcc", "Pitch", "Plp", "Pncc", "ProcessedPitch", "Spectrogram"]
STREAMS = {
    "EnhanceStream": lambda: kr.EnhanceStream(16000),
    "EnhanceStream, with the linear filters": lambda: kr.EnhanceStream(16000, dereverb=True),
    "FeatureStream": lambda: kr.FeatureStream(kr.Mfcc()),
    "FeatureStream, with a memory": lambda: kr.FeatureStream(kr.Plp()),
    "PpdnStream": lambda: kr.PpdnStream(16000),
    "RobustStream": lambda: kr.RobustStream(kr.Fbank()),
}
FILTERS = {
    "ChannelEq": lambda: kr.ChannelEq(kr.SilenceStats.estimate([FEATS])),
    "Rasta": kr.Rasta,
    "SlidingHeq": lambda: kr.SlidingHeq(lookahead=10),
}
RESULTS = {
    "HeqStats": lambda: kr.HeqStats.estimate([FEATS]),
    "PoleStats": lambda: kr.PoleStats.estimate([SAMPLES]),
    "PpdnStats": lambda: kr.PpdnStats.estimate([SAMPLES], 16000),
    "SilenceStats": lambda: kr.SilenceStats.estimate([FEATS]),
    "CleanModel": lambda: kr.CleanModel.estimate([{"a": np.tile(SAMPLES, 10)}], num_gaussians=8, train_steps=2),
}


def test_every_public_class_is_tried_here():
    classes = {name for name in kr.__all__ if isinstance(getattr(kr, name), type)}
    assert classes - {*EXTRACTORS, *STREAMS, *FILTERS, *RESULTS} == {"InputError", "InputWarning", "WarpEstimate"}


@COPIES
@pytest.mark.parametrize("name", EXTRACTORS)
def test_a_copy_of_an_extractor_that_has_run(name, copied):
    expected = (extractor := getattr(kr, name)())(SAMPLES)
    np.testing.assert_array_equal(copied(extractor)(SAMPLES), expected)


@COPIES
@pytest.mark.parametrize("name", STREAMS | FILTERS)
def test_a_copy_of_a_stream_goes_on_as_the_stream_does(name, copied):
    stream, (first, rest) = (STREAMS | FILTERS)[name](), np.array_split(FEATS if name in FILTERS else SAMPLES, 2)
    stream.process(first[3:])
    twin = copied(stream)
    np.testing.assert_array_equal(twin.process(rest), stream.process(rest))
    np.testing.assert_array_equal(twin.finish(), stream.finish())


@COPIES
@pytest.mark.parametrize("name", RESULTS)
def test_a_copy_of_statistics_is_saved_alike(name, copied):
    kr.save_stats("first", stats := RESULTS[name]())
    kr.save_stats("second", copied(stats))
    assert Path("first").read_bytes() == Path("second").read_bytes()


@pytest.mark.parametrize("name", [*STREAMS, "enhance", "inspect", "segment"])
@pytest.mark.parametrize(
    ("samples", "advice"),
    [
        (SAMPLES.tobytes(), r"np\.frombuffer"),
        (bytearray(SAMPLES.tobytes()), r"np\.frombuffer"),
        (SAMPLES.astype(np.int32) << 16, r"full_scale=2\*\*31"),
    ],
    ids=["bytes", "bytearray", "int32"],
)
def test_bytes_and_wide_integers_get_advice(name, samples, advice):
    with pytest.raises(kr.InputError, match=advice):
        STREAMS[name]().process(samples) if name in STREAMS else getattr(kr, name)(samples, 16000)


def test_programs_and_python_have_one_limit_on_channels():
    samples = np.tile(SAMPLES[:1600, None], 650)
    Path("wide.wav").write_bytes(wav_bytes(samples))
    message = "650 channels, and the limit is 64"
    for words in ([], ["--online"]):
        assert message in run("wav-enhance", *words, "wide.wav", "out.wav", status=255).log
    assert message in run("kaldi-robust", "inspect", "wide.wav", status=1).log
    with pytest.raises(kr.InputError, match=message):
        kr.enhance(samples, 16000)
    run("wav-enhance", "--channel=649", "wide.wav", "out.wav")
    np.testing.assert_allclose(kr.read_audio("out.wav")[0], kr.enhance(samples[:, 0], 16000), atol=1)


@pytest.mark.parametrize("rate", [999, 768001])
def test_a_rate_beyond_the_estimators_is_refused_with_the_range(rate):
    Path("x.wav").write_bytes(wav_bytes(SAMPLES, rate))
    assert "from 1000 to 768000 Hz" in run("wav-enhance", "x.wav", "out.wav", status=255).log
