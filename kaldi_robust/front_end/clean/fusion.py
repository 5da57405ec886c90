"""A network that estimates clean features from the noisy bands and from what VTS made of them.

VTS assumes a steady noise and treats each frame alone. The network sees 0.2 s of both, with the fitted noise and
channel, and so learns when VTS can be trusted, how to follow a changing noise, and how to fill in a lost band.
`fusion_training` trains it on random degradations of the clean training speech.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.front_end.clean.vts import VtsModel, compensate, loud_level
from kaldi_robust.models.network import Network


class _Scaling(NamedTuple):
    """Brings one kind of input to a mean near 0 and a deviation near 1, where training is fastest."""

    factor: float
    offset: float = 0.0

    def __call__(self, values: Array) -> Array:
        return self.factor * values + self.offset


# A stored network depends on all of these.
_NOISY = _Scaling(0.5)
_CLEANED = _Scaling(0.4)
_PEAKS = _Scaling(0.5, -1.5)
_CHANNEL = _Scaling(0.3)
_NOISE = _Scaling(0.3, 0.5)
_NOISE_SPREAD = _Scaling(0.5, 0.7)
_REACH = 10  # frames before and after the one in question
_NOISY_OFFSETS = np.array([-10, -6, -4, -2, -1, 0, 1, 2, 4, 6, 10])
_VTS_OFFSETS = np.array([-7, -3, -1, 0, 1, 3, 7])
_SUMMARIES = 4  # the peaks, the channel, the noise and its spread
INPUTS_PER_BAND = len(_NOISY_OFFSETS) + len(_VTS_OFFSETS) + _SUMMARIES

BATCH_FRAMES = 2048


def _stretch_inputs(stretches: Sequence[Array], model: VtsModel) -> Iterator[tuple[Array, list[Array]]]:
    """For each stretch of one session, its track and its summaries.

    A track has two rows for each frame, the noisy bands and what VTS made of them. Its first and last frames are
    repeated `_REACH` times.
    """
    estimate = compensate(stretches, model)
    session = np.concatenate(stretches)
    noisy_mean = session.mean(axis=0)
    clean_mean = np.concatenate(estimate.clean).mean(axis=0)
    peaks = _PEAKS(loud_level(session) - noisy_mean)
    channel = _CHANNEL(estimate.channel - estimate.channel.mean())
    for noisy, clean, noise in zip(stretches, estimate.clean, estimate.noises, strict=True):
        pairs = np.hstack([_NOISY(noisy - noisy_mean), _CLEANED(clean - clean_mean)])
        padded_frames = np.clip(np.arange(-_REACH, len(noisy) + _REACH), 0, len(noisy) - 1)
        track = pairs.take(padded_frames, axis=0).reshape(-1, noisy.shape[1])
        yield track, [peaks, channel, _NOISE(noise.mean - clean_mean), _NOISE_SPREAD(np.log(noise.variance))]


class FusionInputs:
    """The network's input for each frame of some sessions. A session is stretches of audio that share a channel."""

    def __init__(self, sessions: Sequence[Sequence[Array]], model: VtsModel) -> None:
        tracks = []
        summaries = []
        for stretches in sessions:
            for track, summary in _stretch_inputs(stretches, model):
                tracks.append(track)
                summaries.append(summary)
        # One table holds the rows of all tracks and then those of all summaries, so that a batch is a single gather.
        self._table = np.concatenate([*tracks, *summaries], dtype=np.float32)
        self._first_summary = len(self._table) - _SUMMARIES * len(tracks)
        lengths = [len(stretch) for stretches in sessions for stretch in stretches]
        self._stretch_of_frame = np.repeat(np.arange(len(lengths)), lengths)

    def __len__(self) -> int:
        return len(self._stretch_of_frame)

    def of_frames(self, frames: Array) -> Array:
        """A row of inputs for each of those frames, which are counted through all stretches."""
        stretch = self._stretch_of_frame[frames][:, None]
        padding_before = (2 * stretch + 1) * _REACH
        noisy_row = 2 * (frames[:, None] + padding_before)
        summary_rows = self._first_summary + _SUMMARIES * stretch + np.arange(_SUMMARIES)
        rows = np.hstack([noisy_row + 2 * _NOISY_OFFSETS, noisy_row + 1 + 2 * _VTS_OFFSETS, summary_rows])
        return self._table.take(rows, axis=0).reshape(len(frames), -1)


def fuse(stretches: Sequence[Array], model: VtsModel, network: Network) -> Array:
    """Clean, mean-normalised features for the log mel energies of one session, end to end."""
    inputs = FusionInputs([stretches], model)
    frames = np.arange(len(inputs))
    batches = (frames[first : first + BATCH_FRAMES] for first in range(0, len(frames), BATCH_FRAMES))
    return np.concatenate([network(inputs.of_frames(batch)) for batch in batches])
