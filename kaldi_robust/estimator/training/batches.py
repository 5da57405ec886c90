"""From scenes to batches. Each row of the batches is a source of audio, which the network follows across them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.estimator.bands import Bands
from kaldi_robust.estimator.inputs import InputFeatures
from kaldi_robust.estimator.training.scenes import FRAMES, Mixer, Scene
from kaldi_robust.estimator.training.sources import Sources

CHUNKS = 2
"""A scene is cut into this many batches. Gradients stop at the cuts, and the network's memory goes on."""

_CARRIED = 0.2  # the scenes that follow another in the same recording, so that the memory stays sound in long ones
_PRIMED = 0.6


class Batch(NamedTuple):
    """Each has rows and then frames. The powers are those of a `Scene`, over its scale."""

    fresh: Array
    """Whether a row starts a recording. This one has no frames."""
    inputs: Array
    levels: Array
    heard: Array
    whole: Array
    early: Array
    late: Array
    noise: Array
    speaking: Array


class Replaying(Mixer):
    """Gives each scene `uses` times, far apart, since mixing one costs half as much as learning from it.

    The scenes that wait take about 1 MB each.
    """

    def __init__(self, sources: Sources, bands: Bands, uses: int = 3, waiting: int = 1200) -> None:
        super().__init__(sources, bands)
        self._uses, self._room = uses, waiting
        self._waiting: list[Scene] = []

    def next_scene(self) -> Scene:
        if (place := int(self.rng.integers(self._room))) < len(self._waiting):
            return self._waiting.pop(place)
        scene = super().next_scene()
        self._waiting += [scene] * (self._uses - 1)
        return scene


def _row(mixer: Mixer) -> Iterator[Batch]:
    rng, bands = mixer.rng, len(mixer.bands.centres)
    hearing, last_scale = InputFeatures(bands), 0.0
    while True:
        scene = mixer.next_scene()
        fresh = not last_scale or rng.random() >= _CARRIED
        gain = np.float32(1 if fresh else np.clip(last_scale * 10 ** rng.normal(0, 0.7), 1e3, 1e11) / scene.scale[0])
        if fresh:
            hearing = InputFeatures(bands)
            if rng.random() < _PRIMED:
                hearing.prime(scene.heard)
        inputs, levels = hearing(scene.heard * gain)
        last_scale = float(scene.scale[-1] * gain)
        powers = (scene.heard, scene.whole, scene.early, scene.late, scene.noise)
        parts = [inputs, levels / (scene.scale * gain), *(x / scene.scale[:, None] for x in powers), scene.speaking]
        for start in range(0, FRAMES, FRAMES // CHUNKS):
            yield Batch(np.array(fresh and not start), *(part[start : start + FRAMES // CHUNKS] for part in parts))


def batches(mixers: Sequence[Mixer]) -> Iterator[Batch]:
    """Without end, with a row from each mixer. The rows start their scenes at different times."""
    sources = [_row(mixer) for mixer in mixers]
    for row, source in enumerate(sources):
        for _ in range(row % CHUNKS):
            next(source)
    while True:
        yield Batch(*map(np.array, zip(*map(next, sources), strict=True)))
