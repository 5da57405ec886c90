"""A network that estimates clean features from the noisy bands and from what VTS made of them.

VTS assumes a steady noise and treats each frame alone. The network sees 0.2 s of both, with the fitted noise and
channel, and so learns when VTS can be trusted, how to follow a changing noise, and how to fill in a lost band.
It is trained on random degradations of the clean training speech.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.front_end.clean.degradation import Degrader
from kaldi_robust.front_end.clean.vts import VtsModel, compensate, loud_level
from kaldi_robust.models.network import Network, Trainer
from kaldi_robust.progress import report


class _Scaling(NamedTuple):
    """Brings one kind of input to a mean near 0 and a deviation near 1, where training is fastest."""

    factor: float
    offset: float = 0.0

    def __call__(self, values: Array) -> Array:
        return self.factor * values + self.offset


# A stored network depends on all of these.
_NOISY, _CLEANED, _PEAKS, _CHANNEL = _Scaling(0.5), _Scaling(0.4), _Scaling(0.5, -1.5), _Scaling(0.3)
_NOISE, _NOISE_SPREAD = _Scaling(0.3, 0.5), _Scaling(0.5, 0.7)
_REACH = 10
_NOISY_OFFSETS = np.array([-10, -6, -4, -2, -1, 0, 1, 2, 4, 6, 10])
_VTS_OFFSETS = np.array([-7, -3, -1, 0, 1, 3, 7])
_SUMMARIES = 4
INPUTS_PER_BAND = len(_NOISY_OFFSETS) + len(_VTS_OFFSETS) + _SUMMARIES

_HIDDEN = (256, 256, 256)
_BATCH = 2048
_RATE = 1.6e-3
_WARM_UP_STEPS = 30
_ROUND_FRAMES = 150_000  # degraded at a time, then shuffled
_SESSION_STRETCHES = (1, 2, 4, 8, 12)
_PAUSE_CHANCE, _PAUSE_SPAN = 0.15, 15  # so that the output does not depend on how much of the audio is silence


class Evidence:
    """The network's input for each frame of some sessions. A session is stretches of audio that share a channel."""

    def __init__(self, sessions: Sequence[Sequence[Array]], model: VtsModel) -> None:
        tracks, summaries = [], []
        for stretches in sessions:
            estimate, noisy = compensate(stretches, model), np.concatenate(stretches)
            noisy_mean, clean_mean = noisy.mean(axis=0), np.concatenate(estimate.clean).mean(axis=0)
            shared = _PEAKS(loud_level(noisy) - noisy_mean), _CHANNEL(estimate.channel - estimate.channel.mean())
            for y, x, noise in zip(stretches, estimate.clean, estimate.noises, strict=True):
                padded = np.clip(np.arange(-_REACH, len(y) + _REACH), 0, len(y) - 1)
                tracks.append(np.hstack([_NOISY(y - noisy_mean), _CLEANED(x - clean_mean)]).take(padded, axis=0))
                summaries.append([*shared, _NOISE(noise.mean - clean_mean), _NOISE_SPREAD(np.log(noise.variance))])
        lengths = [len(track) - 2 * _REACH for track in tracks]
        bands = tracks[0].shape[1] // 2
        # One table of rows holds it all, so that a batch is a single gather.
        self._rows = np.concatenate([*(t.reshape(-1, bands) for t in tracks), *summaries], dtype=np.float32)
        self._stretch = np.repeat(np.arange(len(tracks)), lengths)
        self._first_summary = len(self._rows) - _SUMMARIES * len(tracks)

    def __len__(self) -> int:
        return len(self._stretch)

    def inputs(self, frames: Array) -> Array:
        """A row for each of those frames, which are counted through all stretches."""
        stretch = self._stretch[frames][:, None]
        centre = 2 * (frames[:, None] + (2 * stretch + 1) * _REACH)
        summary = self._first_summary + _SUMMARIES * stretch + np.arange(_SUMMARIES)
        index = np.hstack([centre + 2 * _NOISY_OFFSETS, centre + 2 * _VTS_OFFSETS + 1, summary])
        return self._rows.take(index, axis=0).reshape(len(frames), -1)


def fuse(stretches: Sequence[Array], model: VtsModel, network: Network) -> Array:
    """Clean, mean-normalised features for the log mel energies of one session, end to end."""
    evidence = Evidence([stretches], model)
    frames = np.arange(len(evidence))
    return np.concatenate([network(evidence.inputs(frames[first : first + _BATCH])) for first in frames[::_BATCH]])


class Example(NamedTuple):
    """A stretch of clean training speech."""

    powers: Array
    target: Array


def _with_pause(example: Example, frames: int) -> Example:
    """The example, followed by its quietest moment played back and forth."""
    span = min(_PAUSE_SPAN, len(example.powers))
    start = int(np.convolve(np.log(example.powers + 1e-6).sum(axis=1), np.ones(span), "valid").argmin())
    pause = start + np.abs(np.arange(frames) % (2 * span - 1) - span + 1)
    return Example(*(np.concatenate([values, values[pause]]) for values in example))


def _degraded_round(
    speakers: Sequence[Sequence[Example]], frames: int, degrade: Degrader, rng: np.random.Generator
) -> tuple[list[list[Array]], Array]:
    """Sessions of all lengths, down to one utterance, since the estimates of noise and channel improve with length."""
    sessions, targets = [], []
    while frames > 0:
        examples = speakers[int(rng.integers(len(speakers)))]
        chosen = [examples[i] for i in rng.permutation(len(examples))[: rng.choice(_SESSION_STRETCHES)]]
        if rng.random() < _PAUSE_CHANCE:
            share = rng.random()
            chosen = [_with_pause(example, int(share * len(example.target))) for example in chosen]
        sessions.append([np.log(powers + 1e-6) for powers in degrade([example.powers for example in chosen])])
        targets += [example.target for example in chosen]
        frames -= sum(len(example.target) for example in chosen)
    return sessions, np.concatenate(targets)


def train_fusion(
    speakers: Sequence[Sequence[Example]], model: VtsModel, degrade: Degrader, steps: int, rng: np.random.Generator
) -> Network:
    """Each step sees frames that were degraded for it alone, so there is no noise to memorise."""
    scale = np.concatenate([example.target for examples in speakers for example in examples]).std(axis=0) + 1e-6
    trainer = Trainer(Network.random([INPUTS_PER_BAND * model.gmm.dim, *_HIDDEN, len(scale)], rng))
    step = 0
    while step < steps:
        sessions, targets = _degraded_round(speakers, min(_ROUND_FRAMES, (steps - step) * _BATCH), degrade, rng)
        evidence, order = Evidence(sessions, model), rng.permutation(len(targets))
        for batch in np.array_split(order, len(order) // _BATCH)[: steps - step]:
            rate = _RATE * min((step + 1) / _WARM_UP_STEPS, 1, 1.5 * (1 - step / steps))
            trainer.step(evidence.inputs(batch), targets[batch] / scale, rate)
            step += 1
            report("Training the fusion network", step, steps)
    trainer.network.layers[-1] *= scale
    return trainer.network
