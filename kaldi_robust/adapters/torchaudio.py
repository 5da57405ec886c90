"""`fbank` and `mfcc` with the arguments, defaults and sample scale of `torchaudio.compliance.kaldi`.

They run on the CPU, in single precision, and pass no gradient. Both signatures are torchaudio's, in its order.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import torch

from kaldi_robust.adapters.lenient import LenientFbank, LenientMfcc
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.errors import InputError

__all__ = ["fbank", "mfcc"]

_DITHER_KEYS = 1 << 62


@lru_cache(maxsize=16)
def _extractor(kind: Any, **options: Any) -> Any:
    return kind(**options)


def _features(kind: Any, waveform: torch.Tensor, channel: int, min_duration: float, **options: Any) -> torch.Tensor:
    """The features of an extractor of the class `kind`. The other arguments are all those of `fbank` or `mfcc`."""
    channel = max(channel, 0)
    if waveform.ndim != 2 or channel >= len(waveform):
        raise InputError(
            f"a waveform of shape {tuple(waveform.shape)} is not (channels, samples) with channel {channel}"
        )
    if waveform.requires_grad and torch.is_grad_enabled():
        raise InputError("these features pass no gradient; detach the waveform")
    extractor = _extractor(kind, **options)
    samples = waveform[channel].detach().cpu().float().numpy()
    if len(samples) < min_duration * extractor.sample_frequency:
        return waveform.new_empty(0)
    # The key seeds the dither, so drawing it from PyTorch's generator makes the dither follow that seed.
    key = str(torch.randint(_DITHER_KEYS, ()).item()) if extractor.dither else ""
    feats = torch.from_numpy(extractor(samples, full_scale=FULL_SCALE, key=key))  # the samples are taken as they are
    dtype = waveform.dtype if waveform.is_floating_point() else torch.float32
    return feats.to(waveform.device, dtype)


def fbank(
    waveform: torch.Tensor,
    blackman_coeff: float = 0.42,
    channel: int = -1,
    dither: float = 0.0,
    energy_floor: float = 1.0,
    frame_length: float = 25.0,
    frame_shift: float = 10.0,
    high_freq: float = 0.0,
    htk_compat: bool = False,
    low_freq: float = 20.0,
    min_duration: float = 0.0,
    num_mel_bins: int = 23,
    preemphasis_coefficient: float = 0.97,
    raw_energy: bool = True,
    remove_dc_offset: bool = True,
    round_to_power_of_two: bool = True,
    sample_frequency: float = 16000.0,
    snip_edges: bool = True,
    subtract_mean: bool = False,
    use_energy: bool = False,
    use_log_fbank: bool = True,
    use_power: bool = True,
    vtln_high: float = -500.0,
    vtln_low: float = 100.0,
    vtln_warp: float = 1.0,
    window_type: str = "povey",
) -> torch.Tensor:
    """From (channels, samples) to (frames, num_mel_bins + use_energy). Dither follows PyTorch's seed."""
    return _features(LenientFbank, **locals())


def mfcc(
    waveform: torch.Tensor,
    blackman_coeff: float = 0.42,
    cepstral_lifter: float = 22.0,
    channel: int = -1,
    dither: float = 0.0,
    energy_floor: float = 1.0,
    frame_length: float = 25.0,
    frame_shift: float = 10.0,
    high_freq: float = 0.0,
    htk_compat: bool = False,
    low_freq: float = 20.0,
    num_ceps: int = 13,
    min_duration: float = 0.0,
    num_mel_bins: int = 23,
    preemphasis_coefficient: float = 0.97,
    raw_energy: bool = True,
    remove_dc_offset: bool = True,
    round_to_power_of_two: bool = True,
    sample_frequency: float = 16000.0,
    snip_edges: bool = True,
    subtract_mean: bool = False,
    use_energy: bool = False,
    vtln_high: float = -500.0,
    vtln_low: float = 100.0,
    vtln_warp: float = 1.0,
    window_type: str = "povey",
) -> torch.Tensor:
    """From (channels, samples) to (frames, num_ceps). Dither follows PyTorch's seed."""
    return _features(LenientMfcc, **locals())
