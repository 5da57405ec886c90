"""Whisper's encoder as a judge of audio. It is frozen, and none of its weights reach the estimator's file.

A strong recogniser bears much noise and few artefacts. Its deep layers show which is which.
"""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from transformers import WhisperFeatureExtractor, WhisperModel

from kaldi_robust.estimator.hearing import RATE, Bands, emphasis

ROWS = 4  # of each batch, since the encoder costs several times as much as the estimator
TOP = 1.4  # the largest of Whisper's inputs at a usual level


class WhisperTeacher:
    def __init__(self, name: str, bands: Bands) -> None:
        self._encoder = WhisperModel.from_pretrained(name).encoder.eval().requires_grad_(False)
        filters = WhisperFeatureExtractor.from_pretrained(name).mel_filters
        hertz = np.linspace(0, RATE / 2, len(filters))
        self._mel = torch.tensor(bands.triangles(hertz) / emphasis(hertz, RATE) @ filters, dtype=torch.float32)

    def _encoded(self, energies: Tensor, peak: Tensor) -> Tensor:
        """Whisper pads its input to 30 s, which is left out here."""
        encoder, x = self._encoder, (energies / peak + 1e-8).log10().transpose(1, 2) / 4 + TOP
        x = functional.gelu(encoder.conv2(functional.gelu(encoder.conv1(x)))).transpose(1, 2)
        x = x + encoder.embed_positions.weight[: x.shape[1]]
        for layer in encoder.layers:
            x = layer(x, None)
        return encoder.layer_norm(x).float()

    def __call__(self, result: Tensor, target: Tensor) -> Tensor:
        with torch.autocast("cpu", enabled=False):
            ours, wanted = result[-ROWS:] @ self._mel, target[-ROWS:] @ self._mel
        peak = wanted.amax((1, 2), keepdim=True) + 1e-9
        ours, wanted = self._encoded(ours, peak), self._encoded(wanted, peak)
        return (ours - wanted).abs().mean() / (wanted - wanted.mean(1, keepdim=True)).abs().mean()
