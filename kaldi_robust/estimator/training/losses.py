"""What training minimises. Features, audio, the mask and the measures each have their own terms."""

from __future__ import annotations

from collections.abc import Mapping

import torch
from torch import Tensor
from torch.nn import functional

from kaldi_robust.estimator.applying import USUAL_STRENGTH, power_gains
from kaldi_robust.estimator.description import Description
from kaldi_robust.estimator.training.batches import Batch
from kaldi_robust.estimator.training.model import Output
from kaldi_robust.estimator.training.phone_classifier import PhoneClassifier, log_mel, mel_matrix
from kaldi_robust.estimator.training.scenes import Powers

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
"""The cost of speech that is missing from audio, against noise that is left. Recognisers mind the first far more."""

_FINE_MEL_BANDS = 80
_LINEAR_BEYOND = 0.3  # an error of a logarithm counts as its square up to this
_LEAST_SHARE = 1e-4  # of a row's power; it does not matter how far below this its noise or its echo lies
_TINY = 1e-9


def compressed_error(result: Tensor, target: Tensor, mixture: Tensor, deletion_cost: float = 1.0) -> Tensor:
    """The mean squared error of the square roots of amplitudes. All three are (rows, frames, bands) powers.

    Frames of very loud noise count for less.
    """
    error = (result + _TINY).sqrt().sqrt() - (target + _TINY).sqrt().sqrt()
    squares = error.square() + (deletion_cost - 1) * error.clamp(max=0).square()
    frame_weights = (1 + 0.05 * mixture.mean(2)).rsqrt()
    return (squares.mean(2) * frame_weights).mean()


class Losses:
    """Judges an estimator's outputs. Its private methods take the truth as tensors."""

    def __init__(self, description: Description, classifier: PhoneClassifier) -> None:
        self._delay = description.delay
        self._classifier = classifier
        self._mel = mel_matrix(description.bands)
        self._fine_mel = mel_matrix(description.bands, _FINE_MEL_BANDS)
        self._widths = torch.tensor(description.bands.widths, dtype=torch.float32)

    def __call__(self, output: Output, batch: Batch) -> dict[str, Tensor]:
        """The terms of `LOSS_WEIGHTS` that this estimator has outputs for."""
        estimated_frames = batch.inputs.shape[1] - self._delay
        truth = batch.frames(0, estimated_frames).mapped(torch.from_numpy)
        powers = truth.powers
        gains = output.bands["gain"].sigmoid()
        fills = output.bands["fill"].exp() * truth.levels[:, :, None]
        terms = self._features(gains, fills, powers)
        terms |= self._audio(output.bands.get("audio_gain", output.bands["gain"]).sigmoid(), powers)
        if "mask" in output.bands:
            share = powers.early / (powers.early + powers.late + powers.noise + _TINY)
            terms["mask"] = functional.binary_cross_entropy_with_logits(output.bands["mask"], share)
        if output.measures is not None:
            terms |= self._measures(output.measures, powers, truth.speaking)
        return terms

    def _classified(self, result: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
        """How far the phone classifier's posteriors lie from those of the target, and how far its hidden layers do."""
        log_posteriors, hidden = self._classifier(log_mel(result, self._mel))
        wanted, wanted_hidden = self._classifier(log_mel(target, self._mel))
        distances = []
        for ours, theirs in zip(hidden[::2], wanted_hidden[::2], strict=True):
            distances.append((ours - theirs).abs().mean(dtype=torch.float32) / theirs.float().mean())
        divergence = (wanted.exp() * (wanted - log_posteriors)).sum(1).mean()
        return divergence, torch.stack(distances).mean()

    def _features(self, gains: Tensor, fills: Tensor, powers: Powers) -> dict[str, Tensor]:
        """The terms for features, at the full strength."""
        mixture = powers.mixture
        kept = power_gains(gains, 1) * mixture
        result = kept + fills * (mixture > 0)
        # What a pause held below the share that stays in cannot be known, and guessing it would swamp the loss.
        target = powers.whole + power_gains(0, 1) * mixture
        mel = functional.smooth_l1_loss(
            log_mel(result, self._fine_mel), log_mel(target, self._fine_mel), beta=_LINEAR_BEYOND
        )
        spectrum = compressed_error(kept, torch.minimum(target, mixture), mixture)
        phones, hidden = self._classified(result, target)
        return {"mel": mel, "spectrum": spectrum, "phones": phones, "hidden": hidden}

    def _audio(self, gains: Tensor, powers: Powers) -> dict[str, Tensor]:
        """The terms for audio, at the usual strength and not softened.

        No gain can undo early reflections, so the target keeps them.
        """
        mixture = powers.mixture
        result = power_gains(gains, USUAL_STRENGTH) * mixture
        target = powers.early + power_gains(0, USUAL_STRENGTH) * (powers.late + powers.noise)
        audio = compressed_error(result, torch.minimum(target, mixture), mixture, DELETION_COST)
        half = (len(result) + 1) // 2  # of the rows, to save time
        phones, hidden = self._classified(result[:half], target[:half])
        return {"audio": audio, "audio_phones": phones, "audio_hidden": hidden}

    def _measures(self, measures: Tensor, powers: Powers, speaking: Tensor) -> dict[str, Tensor]:
        """The terms for the chance of speech, for the shares in each frame, and for their sums over each row.

        The shares are those of speech, noise and echo. `measures` has the last two as log ratios to the first.
        """
        parts = torch.stack([powers.early, powers.noise, powers.late], 2) @ self._widths + _TINY  # (rows, frames, 3)
        totals = parts.sum(2, keepdim=True)
        log_shares = functional.pad(measures[:, :, 1:], (1, 0)).log_softmax(2)
        floor = _LEAST_SHARE * totals.sum(1)
        estimated_sums = (log_shares.exp() * totals).sum(1) + floor
        true_sums = parts.sum(1) + floor
        return {
            "speech": functional.binary_cross_entropy_with_logits(measures[:, :, 0], speaking),
            "shares": -(parts / totals * log_shares).sum(2).mean(),
            "ratios": functional.smooth_l1_loss(estimated_sums.log(), true_sums.log(), beta=_LINEAR_BEYOND),
        }
