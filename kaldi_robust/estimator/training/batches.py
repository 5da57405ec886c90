"""From scenes to batches. Each row of the batches is a source of audio, which the network follows across them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.estimator.bands import Bands
from kaldi_robust.estimator.inputs import InputFeatures
from kaldi_robust.estimator.training.scenes import FRAMES, Mixer, Powers, Scene
from kaldi_robust.estimator.training.sources import Sources
from kaldi_robust.simulate.draws import chance

CHUNKS = 2
"""A scene is cut into this many batches. Gradients stop at the cuts, and the network's memory goes on."""

_CHUNK_FRAMES = FRAMES // CHUNKS
_CARRIED_SHARE = 0.2  # of the scenes follow another in the same recording, so that the memory stays sound in long ones
_PRIMED_SHARE = 0.6  # of the recordings start from their own averages, as those do that are not live
_LEAST_SCALE, _MOST_SCALE = 1e3, 1e11


class Batch(NamedTuple):
    """Each array has rows and then frames, but for `fresh`. The levels and the powers are over their scene's scale."""

    fresh: Array
    """For each row, whether it starts a recording."""
    inputs: Array
    """The network's input features."""
    levels: Array
    """The running level, against which the network gives its fill."""
    powers: Powers
    speaking: Array

    def mapped(self, change: Callable[[Array], Array]) -> Batch:
        """The batch with that change made to each array that has frames."""
        powers = Powers(*map(change, self.powers))
        return Batch(self.fresh, change(self.inputs), change(self.levels), powers, change(self.speaking))

    def rows(self, rows: slice) -> Batch:
        return self.mapped(lambda array: array[rows])._replace(fresh=self.fresh[rows])

    def frames(self, start: int, stop: int) -> Batch:
        """Those frames. A row starts a recording only in a part that has its first frame."""
        return self.mapped(lambda array: array[:, start:stop])._replace(fresh=self.fresh & (start == 0))


class Replaying(Mixer):
    """Gives each scene `uses` times, far apart, since mixing one costs half as much as learning from it.

    About `waiting` scenes wait for their next use, and take about 1 MB each.
    """

    def __init__(self, sources: Sources, bands: Bands, uses: int = 3, waiting: int = 1200) -> None:
        super().__init__(sources, bands)
        self._uses = uses
        self._places = waiting
        self._waiting: list[Scene] = []

    def next_scene(self) -> Scene:
        place = int(self.rng.integers(self._places))
        if place < len(self._waiting):
            return self._waiting.pop(place)
        scene = super().next_scene()
        self._waiting += [scene] * (self._uses - 1)
        return scene


def _row(mixer: Mixer) -> Iterator[Batch]:
    """Batches of one row, without end."""
    rng = mixer.rng
    input_features = None
    last_scale = 0.0
    while True:
        scene = mixer.next_scene()
        if input_features is not None and chance(rng, _CARRIED_SHARE):
            fresh = False
            # The recording goes on at about the level at which the last scene ended.
            scale = np.clip(last_scale * 10 ** rng.normal(0, 0.7), _LEAST_SCALE, _MOST_SCALE)
            gain = np.float32(scale / scene.scale[0])
        else:
            fresh = True
            gain = np.float32(1)
            input_features = InputFeatures(len(mixer.bands.centres))
            if chance(rng, _PRIMED_SHARE):
                input_features.prime(scene.powers.mixture)
        inputs, levels = input_features(scene.powers.mixture * gain)
        last_scale = float(scene.scale[-1] * gain)
        row = Batch(np.array([fresh]), inputs, levels / (scene.scale * gain), scene.scaled_powers(), scene.speaking)
        row = row.mapped(lambda array: array[None])
        for start in range(0, FRAMES, _CHUNK_FRAMES):
            yield row.frames(start, start + _CHUNK_FRAMES)


def _joined(rows: Sequence[Batch]) -> Batch:
    fresh, inputs, levels, powers, speaking = zip(*rows, strict=True)
    return Batch(
        fresh=np.concatenate(fresh),
        inputs=np.concatenate(inputs),
        levels=np.concatenate(levels),
        powers=Powers(*map(np.concatenate, zip(*powers, strict=True))),
        speaking=np.concatenate(speaking),
    )


def batches(mixers: Sequence[Mixer]) -> Iterator[Batch]:
    """Batches without end, with a row from each mixer. The rows start their scenes at different times."""
    rows = [_row(mixer) for mixer in mixers]
    for number, row in enumerate(rows):
        for _ in range(number % CHUNKS):
            next(row)
    while True:
        yield _joined([next(row) for row in rows])
