"""The lifecycle that the papers' four streams share with all others."""

import numpy as np
import pytest

import kaldi_robust as kr
from kaldi_robust.streams import Stream
from tests.papers.channel.channel_data import OFFSET, training_stats, utterance
from tests.support import speech

STATS = training_stats()
FEATS = utterance(0), utterance(1) + OFFSET
AUDIO = speech(8000, seed=1), speech(7000, seed=2)
TARGET = kr.HeqStats.estimate([*FEATS, utterance(2)])
STREAMS = {
    "ChannelEq": (lambda: kr.ChannelEq(STATS, silence="first"), FEATS),
    "PpdnStream": (lambda: kr.PpdnStream(16000), AUDIO),
    "Rasta": (kr.Rasta, FEATS),
    "SlidingHeq": (lambda: kr.SlidingHeq(target=TARGET, min_window=20, lookahead=10), FEATS),
}
EACH_STREAM = pytest.mark.parametrize(("make", "utterances"), STREAMS.values(), ids=STREAMS)
pytestmark = pytest.mark.filterwarnings("error")


def whole(stream, utterance):
    return np.concatenate([*map(stream.process, np.array_split(utterance, 3)), stream.finish()])


def bad_chunks(utterance):
    """One with NaN, one with a wrong width, and one with too many axes."""
    wrong_width = np.column_stack([utterance, utterance[..., ::-1], np.ones(len(utterance))])
    return [np.full(utterance.shape, np.nan), wrong_width, np.array([[utterance] * 2] * 2)]


@EACH_STREAM
def test_finish_completes_an_utterance_and_the_next_may_follow_with_or_without_restart(make, utterances):
    first, second = utterances
    plain, restarted = make(), make()
    assert isinstance(plain, Stream)
    for stream in plain, restarted:
        assert whole(stream, first).shape == first.shape
    restarted.restart()
    np.testing.assert_array_equal(whole(restarted, second), whole(plain, second))
    assert not len(plain.finish())


@EACH_STREAM
def test_restart_ends_an_utterance_and_drops_what_was_held_back(make, utterances):
    first, second = utterances
    finished, restarted = make(), make()
    whole(finished, first)
    restarted.process(first)
    restarted.restart()
    np.testing.assert_array_equal(whole(restarted, second), whole(finished, second))


@EACH_STREAM
def test_the_outputs_of_an_empty_utterance_can_be_joined(make, utterances):
    stream, empty = make(), utterances[0][:0]
    assert not len(make().finish())
    assert not len(whole(stream, empty))
    whole(stream, utterances[0])
    assert whole(stream, empty).shape == empty.shape


@EACH_STREAM
@pytest.mark.parametrize("done", [3, 100])
def test_a_refused_chunk_changes_nothing(make, utterances, done):
    first, second = utterances
    stream, undisturbed = make(), make()
    np.testing.assert_array_equal(stream.process(first[:done]), undisturbed.process(first[:done]))
    for chunk in bad_chunks(first):
        with pytest.raises(kr.InputError):
            stream.process(chunk)
    for rest in first[done:], second:
        np.testing.assert_array_equal(whole(stream, rest), whole(undisturbed, rest))


@pytest.mark.parametrize("name", ["ChannelEq", "SlidingHeq"])
def test_a_first_chunk_that_does_not_suit_the_statistics_does_not_fix_the_width(name):
    make, (feats, _) = STREAMS[name]
    stream = make()
    with pytest.raises(kr.InputError, match="12 dimensions"):
        stream.process(feats[:, :12])
    np.testing.assert_array_equal(whole(stream, feats), whole(make(), feats))


@pytest.mark.parametrize("name", ["ChannelEq", "Rasta"])
def test_a_refused_call_does_not_end_the_utterance(name):
    make, (feats, _) = STREAMS[name]
    stream = make()
    start = stream.process(feats[:50])
    with pytest.raises(kr.InputError, match="nan"):
        stream(feats * np.nan)
    np.testing.assert_array_equal(np.vstack([start, stream.process(feats[50:])]), make().process(feats))


def test_they_advance_together_with_a_refusal_in_its_place():
    streams = [make() for make, _ in STREAMS.values()]
    chunks = [utterances[0] for _, utterances in STREAMS.values()]
    refusals = kr.process_streams(streams, [bad_chunks(chunk)[0] for chunk in chunks])
    assert all(isinstance(refusal, kr.InputError) for refusal in refusals)
    for (make, _), chunk, output in zip(STREAMS.values(), chunks, kr.process_streams(streams, chunks), strict=True):
        np.testing.assert_array_equal(output, make().process(chunk))


def test_an_equaliser_holds_nothing_back_and_keeps_its_estimate_over_finish():
    stream, offline = kr.ChannelEq(STATS, silence="first"), kr.ChannelEq(STATS, silence="first", causal=True)
    for feats in FEATS:
        np.testing.assert_array_equal(stream.process(feats), offline(feats))
        rest = stream.finish()
        assert (rest.shape, rest.dtype) == ((0, 13), np.float32)
        np.testing.assert_array_equal(stream.bias, offline.bias)


def test_rasta_holds_nothing_back_and_starts_anew_after_finish():
    stream = kr.Rasta()
    for feats in FEATS:
        np.testing.assert_array_equal(stream.process(feats), kr.apply_rasta(feats))
        rest = stream.finish()
        assert (rest.shape, rest.dtype) == ((0, 13), np.float32)
