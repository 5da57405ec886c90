"""FeatureStream and RobustStream."""

import gc
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kaldi_robust as kr
from tests.support import assert_tables_close, read_table, run, speech

FRAMINGS = st.fixed_dictionaries(
    {
        "snip_edges": st.booleans(),
        "dither": st.sampled_from([0, 1]),
        "frame_length": st.sampled_from([25, 25, 16, 40]),
        "frame_shift": st.sampled_from([10, 10, 3.3, 50]),
    }
)
LENGTHS = st.one_of(st.integers(0, 900), st.integers(0, 9000))
CUTS = st.lists(LENGTHS, max_size=8)


def streamed(stream, samples, cuts=()):
    return np.vstack([*map(stream.process, np.split(samples, sorted(cuts))), stream.finish()])


@given(
    kind=st.sampled_from([kr.Mfcc, kr.Fbank, kr.Plp, kr.Spectrogram, kr.Mlpcc, kr.Dctc]),
    framing=FRAMINGS,
    length=LENGTHS,
    cuts=CUTS,
)
def test_any_chunking_gives_the_whole_signals_features(kind, framing, length, cuts):
    extractor, samples = kind(**framing), speech(length)
    ours = streamed(kr.FeatureStream(extractor, key="k"), samples, cuts)
    np.testing.assert_allclose(ours, extractor(samples, key="k"), rtol=0, atol=2e-4)


@given(kind=st.sampled_from([kr.Mfcc, kr.Fbank, kr.Plp]), framing=FRAMINGS, length=LENGTHS, cuts=CUTS)
def test_any_chunking_gives_the_whole_signals_robust_features(kind, framing, length, cuts):
    extractor, samples = kind(**framing), speech(length)
    ours = streamed(kr.RobustStream(extractor, key="k"), samples, cuts)
    np.testing.assert_allclose(ours, kr.robust_feats({"k": samples}, extractor, online=True)["k"], rtol=0, atol=2e-4)


@given(framing=FRAMINGS, change=st.integers(1500, 8000))
def test_audio_beyond_the_look_ahead_cannot_change_a_frame(framing, change):
    fbank, samples = kr.Fbank(**framing), speech(9000)
    ends = fbank.frame_start(np.arange(fbank.num_frames(9000))) + fbank.frame_samples
    settled = (ends + 800 <= change).sum()
    other = np.r_[samples[:change], speech(9000, 1)[change:] // 3]
    a, b = (kr.robust_feats({"k": x}, fbank, online=True)["k"] for x in (samples, other))
    np.testing.assert_array_equal(a[:settled], b[:settled])
    assert not np.array_equal(a, b)
    assert len(kr.RobustStream(fbank).process(samples[:change])) >= settled


def test_a_frame_comes_with_its_last_sample():
    stream = kr.FeatureStream(kr.Mfcc())
    assert [len(stream.process(speech(n))) for n in (399, 1, 159, 1)] == [0, 1, 0, 1]


@pytest.mark.parametrize("kind", [kr.FeatureStream, kr.RobustStream])
def test_odd_chunks_leave_the_stream_usable(kind):
    samples, stream = speech() / 32768, kind(kr.Mfcc(), full_scale=1)
    buffer = samples[:5000].astype(np.float32)
    parts = [stream.process(buffer), stream.process([])]
    buffer[:] = np.nan
    with pytest.raises(kr.InputError, match="NaN"):
        stream.process(buffer)
    parts += [stream.process(samples[None, 5000:]), stream.finish()]
    np.testing.assert_allclose(np.vstack(parts), streamed(kind(kr.Mfcc(), full_scale=1), samples), atol=2e-4)
    with pytest.raises(kr.InputError, match="finished"):
        stream.process(samples)


@pytest.mark.parametrize(
    ("kind", "extractor", "reason"),
    [
        (kr.FeatureStream, kr.Pncc(), "running mean"),
        (kr.FeatureStream, kr.Mfcc(subtract_mean=True), "subtract_mean needs the whole"),
        (kr.FeatureStream, kr.Mfcc, "takes an extractor"),
        (kr.RobustStream, kr.Spectrogram(), "Mfcc"),
    ],
)
def test_what_cannot_stream_is_refused_with_the_reason(kind, extractor, reason):
    with pytest.raises(kr.InputError, match=reason):
        kind(extractor)


def test_what_is_learnt_carries_over_a_speakers_utterances_and_no_further(data):
    expected = {}
    for speaker in "ab":
        stream = kr.RobustStream(kr.Mfcc(), key=f"{speaker}1")
        expected[f"{speaker}1"] = streamed(stream, data[f"{speaker}1"])
        stream.restart(f"{speaker}2")
        expected[f"{speaker}2"] = streamed(stream, data[f"{speaker}2"])
    run("compute-robust-feats", "--online", "--spk2utt=ark:spk2utt", "scp:wav.scp", "ark:joined")
    run("compute-robust-feats", "--online", "scp:wav.scp", "ark:alone")
    assert_tables_close(read_table("ark:joined"), expected, 2e-4)
    differs = [np.abs(feats - expected[key]).max() > 0.1 for key, feats in read_table("ark:alone").items()]
    assert differs == [False, True, False, True]


@pytest.mark.parametrize("make", [kr.FeatureStream, kr.RobustStream, lambda _: kr.EnhanceStream(16000)])
def test_the_state_does_not_grow(make):
    stream, chunk, held = make(kr.Mfcc(snip_edges=False)), speech(1600), []
    stream.process(speech())
    tracemalloc.start()
    for _ in range(2):
        for _ in range(100):
            stream.process(chunk)
        gc.collect()  # which also empties the lists of freed objects
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] < held[0] + 30000  # the ten seconds between are 320,000 bytes
