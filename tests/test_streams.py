"""Streams have one lifecycle, and none depends on how it is cut, on its companions or on threads."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kaldi_robust as kr
from kaldi_robust.streams import Stream
from tests.estimator import plain
from tests.support import read_sentence, speech

KINDS = [
    lambda n: kr.EnhanceStream(16000),
    lambda n: kr.EnhanceStream(16000, strength=0.3 + n % 3 / 4, estimator="v1"),
    lambda n: kr.EnhanceStream(8000),
    lambda n: kr.RobustStream(kr.Fbank(num_mel_bins=80), key=str(n), strength=1 - n % 2 / 2),
    lambda n: kr.RobustStream(kr.Plp(frame_shift=7, frame_length=40, snip_edges=False), key=str(n)),
    lambda n: kr.RobustStream(kr.Mfcc(), strength=0),
    lambda n: kr.FeatureStream(kr.Mfcc()),
]


def alone(stream, x):
    return np.concatenate([stream.process(x), stream.finish()])


@given(
    kinds=st.lists(st.integers(0, len(KINDS) - 1), min_size=1, max_size=7),
    copies=st.sampled_from([1, 2, 30]),
    seed=st.integers(0, 99),
)
@settings(max_examples=15)
def test_any_chunks_and_companions_leave_each_output_as_it_is(kinds, copies, seed):
    rng, kinds = np.random.default_rng(seed), [kinds[0]] * copies + kinds[1:]
    signals = [speech(int(rng.integers(300, 6000)), n) for n in range(len(kinds))]
    streams, left, made = [KINDS[kind](n) for n, kind in enumerate(kinds)], list(signals), [[] for _ in kinds]
    while any(map(len, left)):
        present = [n for n in rng.permutation(len(kinds)) if rng.random() < 0.8]
        sizes = rng.choice([0, 1, 160, 320, 320, 320, 777, 3000], len(present))
        outputs = kr.process_streams(
            [streams[n] for n in present], [left[n][:size] for n, size in zip(present, sizes, strict=True)]
        )
        for n, size, output in zip(present, sizes, outputs, strict=True):
            left[n] = left[n][size:]
            made[n].append(output)
    for n, kind in enumerate(kinds):
        ours, expected = np.concatenate([*made[n], streams[n].finish()]), alone(KINDS[kind](n), signals[n])
        np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-4 * (kind > 3))


@pytest.mark.parametrize(
    "bad", [np.full(320, np.nan, np.float32), np.zeros((320, 2), np.int16), "text", [[1], [2, 3]], None]
)
@pytest.mark.parametrize("kind", [0, 3])
def test_a_bad_chunk_fails_its_own_stream_and_changes_nothing(kind, bad):
    streams, x = [KINDS[kind](0) for _ in range(3)], speech(4000)
    streams[2].finish()
    good, refused, finished = kr.process_streams(streams, [x, bad, x])
    assert isinstance(refused, kr.InputError) and "is finished" in str(finished)
    np.testing.assert_array_equal(streams[1].process(x), good)


def test_misuse_is_refused_before_any_stream_moves():
    stream, x = KINDS[0](0), speech(4000)
    for streams, chunks, message in (
        ([stream], [], "1 streams but 0"),
        ([stream] * 2, [x, x], "twice"),
        ([stream, 3], [x, x], "not a stream"),
    ):
        with pytest.raises(kr.InputError, match=message):
            kr.process_streams(streams, chunks)
    assert kr.process_streams([], []) == []
    np.testing.assert_array_equal(alone(stream, x), alone(KINDS[0](0), x))


@pytest.mark.parametrize("kind", [0, 3])
def test_threads_have_scratch_of_their_own(kind):
    def run(seed):
        streams = [KINDS[kind](n) for n in range(8)]
        return np.concatenate(
            [kr.process_streams(streams, [chunk] * 8)[-1] for chunk in speech(16000, seed).reshape(-1, 320)]
        )

    with ThreadPoolExecutor(4) as pool:
        for ours, seed in zip(list(pool.map(run, range(4))), range(4), strict=True):
            np.testing.assert_array_equal(ours, run(seed))


@pytest.mark.parametrize("kind", [0, 1, 3])
def test_streams_give_the_chance_of_speech_for_what_they_return(kind):
    x = np.r_[np.zeros(32000), read_sentence()[:64000]]
    x, stream, chances = (x + np.random.default_rng(0).normal(0, 100, len(x))).astype(np.int16), KINDS[kind](0), []
    for chunk in np.array_split(x, 77):
        output = stream.process(chunk)
        chances.append(stream.speech)
        assert len(chances[-1]) == len(output) // (160 if kind < 3 else 1)
    chances = np.concatenate(chances)
    assert chances[50:190].mean() < 0.25 and chances[230:400].mean() > 0.5 and 0 <= chances.min() <= chances.max() <= 1


def custom(n):
    plain.random_weights(plain.small_description()).save("e.npz")
    return kr.EnhanceStream(16000, estimator="e.npz")


@pytest.mark.parametrize("copier", [copy.deepcopy, lambda stream: pickle.loads(pickle.dumps(stream))])
@pytest.mark.parametrize(
    "make",
    [
        *KINDS,
        custom,
        lambda n: kr.EnhanceStream(16000, dereverb=True),
        lambda n: kr.RobustStream(kr.Mfcc(), beamform=True),
        lambda n: kr.FeatureStream(kr.Plp()),
        lambda n: kr.FeatureStream(kr.Spectrogram()),
        lambda n: kr.PpdnStream(16000),
    ],
)
def test_a_copy_of_a_stream_goes_on_identically(make, copier):
    stream, x = make(0), speech()
    for chunk in (x[:5000], x[5000:5160], x[5160:5320]):
        stream.process(chunk)
    twin = copier(stream)
    for chunk in (x[5320:5480], x[5480:]):
        np.testing.assert_array_equal(stream.process(chunk), twin.process(chunk))
    np.testing.assert_array_equal(stream.finish(), twin.finish())


FEATS = kr.Mfcc()(speech())
EVERY_STREAM = {
    "FeatureStream": (lambda: kr.FeatureStream(kr.Mfcc(snip_edges=False)), speech()),
    "RobustStream": (lambda: kr.RobustStream(kr.Mfcc()), speech()),
    "EnhanceStream": (lambda: kr.EnhanceStream(16000), speech()),
    "PpdnStream": (lambda: kr.PpdnStream(16000), speech()),
    "ChannelEq": (lambda: kr.ChannelEq(kr.SilenceStats.estimate([FEATS])), FEATS + 1),
    "Rasta": (kr.Rasta, FEATS),
    "SlidingHeq": (lambda: kr.SlidingHeq(lookahead=10), FEATS),
}


def test_all_that_takes_chunks_is_a_stream_and_is_tried_here():
    assert {name for name in kr.__all__ if hasattr(getattr(kr, name), "process")} == set(EVERY_STREAM)
    assert all(issubclass(getattr(kr, name), Stream) for name in EVERY_STREAM)


@pytest.mark.parametrize("name", EVERY_STREAM)
def test_every_stream_has_the_same_lifecycle(name):
    """One stream gets whole utterances. Its twin gets chunks and bad ones, and is restarted without `finish` once."""
    make, x = EVERY_STREAM[name]
    stream, twin = make(), make()
    for drops_the_rest in (False, True, False):
        expected, rest = stream.process(x), stream.finish()
        assert len(expected) + len(rest) == {"FeatureStream": 120, "RobustStream": 118}.get(name, len(x))
        parts = []
        for chunk in np.array_split(x, 7):
            parts += kr.process_streams([twin], [chunk])
            assert isinstance(kr.process_streams([twin], [chunk * np.nan])[0], kr.InputError)
        np.testing.assert_allclose(np.concatenate(parts), expected, atol=1e-4)
        if not drops_the_rest:
            np.testing.assert_allclose(twin.finish(), rest, atol=1e-4)
        stream.restart()
        twin.restart()
