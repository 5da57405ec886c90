"""What training minimises. Features, audio, the mask and the measures each have their own terms."""

from __future__ import annotations

from collections.abc import Mapping

import torch
from torch import Tensor
from torch.nn import functional

from kaldi_robust.estimator.applying import USUAL_STRENGTH, power_gains
from kaldi_robust.estimator.description import Description
from kaldi_robust.estimator.training.batches import Batch
from kaldi_robust.estimator.training.listener import Listener, log_mel, mel_matrix
from kaldi_robust.estimator.training.model import Output

LOSS_WEIGHTS: Mapping[str, float] = {
    "mel": 0.5,
    "spectrum": 1.0,
    "phones": 0.8,
    "hidden": 1.5,
    "audio": 5.0,
    "audio_phones": 0.5,
    "audio_hidden": 0.5,
    "mask": 0.3,
    "speech": 0.6,
    "shares": 0.1,
    "ratios": 0.02,
}
DELETION_COST = 3.0
"""Of speech that is missing from audio, against noise that is left. Recognisers mind the first far more."""

_TINY = 1e-9


def compressed_error(result: Tensor, target: Tensor, heard: Tensor, deletion_cost: float = 1.0) -> Tensor:
    """The mean squared error of the square roots of amplitudes. Frames of very loud noise count for less."""
    error = (result + _TINY).sqrt().sqrt() - (target + _TINY).sqrt().sqrt()
    squares = error.square() + (deletion_cost - 1) * error.clamp(max=0).square()
    return (squares.mean(2) * (1 + 0.05 * heard.mean(2)).rsqrt()).mean()


class Losses:
    def __init__(self, description: Description, listener: Listener) -> None:
        self._delay, self._listener = description.delay, listener
        self._fine_mel, self._mel = mel_matrix(description.bands, 80), mel_matrix(description.bands)
        self._widths = torch.tensor(description.bands.widths, dtype=torch.float32)

    def __call__(self, output: Output, batch: Batch) -> dict[str, Tensor]:
        """The terms of `LOSS_WEIGHTS` that this estimator has outputs for."""
        frames = batch.inputs.shape[1] - self._delay
        truth = Batch(batch.fresh, *(torch.from_numpy(part[:, :frames]) for part in batch[1:]))
        terms = self._features(output.bands["gain"].sigmoid(), output.bands["fill"].exp(), truth)
        terms |= self._audio(output.bands.get("audio_gain", output.bands["gain"]).sigmoid(), truth)
        if "mask" in output.bands:
            share = truth.early / (truth.early + truth.late + truth.noise + _TINY)
            terms["mask"] = functional.binary_cross_entropy_with_logits(output.bands["mask"], share)
        return terms if output.measures is None else terms | self._measures(output.measures, truth)

    def _listened(self, result: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
        """How far the listener's posteriors and hidden layers lie from those of the target."""
        (posteriors, hidden), (wanted, wanted_hidden) = (
            self._listener(log_mel(x, self._mel)) for x in (result, target)
        )
        pairs = zip(hidden[::2], wanted_hidden[::2], strict=True)
        distances = [(ours - theirs).abs().mean(dtype=torch.float32) / theirs.float().mean() for ours, theirs in pairs]
        return (wanted.exp() * (wanted - posteriors)).sum(1).mean(), torch.stack(distances).mean()

    def _features(self, gains: Tensor, fills: Tensor, truth: Batch) -> dict[str, Tensor]:
        # What a pause held below the share that stays in cannot be known, and guessing it would swamp the loss.
        kept, target = power_gains(gains, 1) * truth.heard, truth.whole + power_gains(0, 1) * truth.heard
        result = kept + fills * truth.levels[:, :, None] * (truth.heard > 0)
        terms = {
            "mel": functional.smooth_l1_loss(
                log_mel(result, self._fine_mel), log_mel(target, self._fine_mel), beta=0.3
            ),
            "spectrum": compressed_error(kept, torch.minimum(target, truth.heard), truth.heard),
        }
        terms["phones"], terms["hidden"] = self._listened(result, target)
        return terms

    def _audio(self, gains: Tensor, truth: Batch) -> dict[str, Tensor]:
        """At the usual strength, and not softened. No gain can undo early reflections, so the target keeps them."""
        result = power_gains(gains, USUAL_STRENGTH) * truth.heard
        target = truth.early + power_gains(0, USUAL_STRENGTH) * (truth.late + truth.noise)
        terms = {"audio": compressed_error(result, torch.minimum(target, truth.heard), truth.heard, DELETION_COST)}
        half = (len(result) + 1) // 2  # of the rows, to save time
        terms["audio_phones"], terms["audio_hidden"] = self._listened(result[:half], target[:half])
        return terms

    def _measures(self, measures: Tensor, truth: Batch) -> dict[str, Tensor]:
        """The shares of speech, noise and echo in each frame, and the ratios that they add up to in each row."""
        parts = torch.stack([truth.early, truth.noise, truth.late], 2) @ self._widths + _TINY
        log_shares, powers = functional.pad(measures[:, :, 1:], (1, 0)).log_softmax(2), parts.sum(2, keepdim=True)
        ours, true = ((x.sum(1) + 1e-4 * powers.sum(1)).log() for x in (log_shares.exp() * powers, parts))
        return {
            "speech": functional.binary_cross_entropy_with_logits(measures[:, :, 0], truth.speaking),
            "shares": -(parts / powers * log_shares).sum(2).mean(),
            "ratios": functional.smooth_l1_loss(ours, true, beta=0.3),
        }
