"""The driver against its steps on a whole signal, and the queue of estimates against plain indexing."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from kaldi_robust.dsp.spectrum import Framer
from kaldi_robust.estimator.bands import analysis_for
from kaldi_robust.estimator.driver import Driver, advance
from kaldi_robust.estimator.estimates import Estimate, EstimateQueue, row_width
from kaldi_robust.estimator.running import Estimator
from tests.estimator import plain
from tests.estimator.running import estimated
from tests.support import speech

WEIGHTS = plain.random_weights(plain.small_description())


@given(online=st.lists(st.booleans(), min_size=1, max_size=4), calls=st.integers(1, 6), seed=st.integers(0, 99))
def test_sources_that_advance_together_get_their_own_estimates_and_powers(online, calls, seed):
    rng = np.random.default_rng(seed)
    signals = [speech(int(rng.integers(9000)), n) for n in range(len(online))]
    chunks = [np.split(x, np.sort(rng.integers(len(x) + 1, size=calls - 1))) for x in signals]
    drivers = [Driver(Estimator(WEIGHTS, each), Framer(analysis_for(16000)), keeps_powers=True) for each in online]
    rows, powers = [[] for _ in online], [[] for _ in online]
    for call in range(calls):
        estimates, counts = advance(drivers, [each[call] for each in chunks], last=call == calls - 1)
        for n, own in enumerate(np.split(estimates, np.cumsum(counts)[:-1])):
            assert len(drivers[n].powers) == len(own)
            rows[n].append(own)
            powers[n].append(drivers[n].powers)
    for n, x in enumerate(signals):
        whole = WEIGHTS.description.bands.powers_of(x, 16000)
        np.testing.assert_array_equal(np.concatenate(powers[n]), whole)
        gains = Estimate.of(np.concatenate(rows[n]), WEIGHTS.description).gains
        np.testing.assert_allclose(gains, estimated(Estimator(WEIGHTS, online[n]), whole, last=True).gains, atol=1e-5)


@given(
    sizes=st.lists(st.integers(0, 9), min_size=1, max_size=6).filter(any),
    frames=st.lists(st.integers(-3, 60), max_size=40).map(sorted)
    | st.builds(range, st.integers(-3, 5), st.integers(0, 60)),
)
def test_the_queue_gives_each_frame_its_nearest_row(sizes, frames):
    queue, left, found = EstimateQueue(WEIGHTS.description), frames, []
    numbered = np.arange(sum(sizes), dtype=np.float32)[:, None].repeat(row_width(WEIGHTS.description), axis=1)
    for n, part in enumerate(np.split(numbered, np.cumsum(sizes)[:-1])):
        queue.add(part, last=n == len(sizes) - 1)
        rows, indices = queue.take(left)
        found += [rows[index, 0] for index in indices]
        left = left[len(indices) :]
    assert found == np.clip(frames, 0, sum(sizes) - 1).tolist()
