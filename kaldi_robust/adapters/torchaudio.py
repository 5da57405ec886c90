"""`fbank` and `mfcc` with the arguments, defaults and sample scale of `torchaudio.compliance.kaldi`.

They run on the CPU, in single precision, and pass no gradient.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import torch

from kaldi_robust.adapters.lenient import LenientFbank, LenientMfcc
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.errors import InputError

__all__ = ["fbank", "mfcc"]


@lru_cache(maxsize=16)
def _extractor(kind: Any, **options: Any) -> Any:
    return kind(**options)


def _features(kind: Any, waveform: torch.Tensor, channel: int, min_duration: float, **options: Any) -> torch.Tensor:
    if waveform.ndim != 2 or not max(channel, 0) < len(waveform):
        raise InputError(
            f"a waveform of shape {tuple(waveform.shape)} is not (channels, samples) with channel {max(channel, 0)}"
        )
    if waveform.requires_grad and torch.is_grad_enabled():
        raise InputError("these features pass no gradient; detach the waveform")
    extractor, samples = _extractor(kind, **options), waveform[max(channel, 0)].detach().cpu().float().numpy()
    if len(samples) < min_duration * extractor.sample_frequency:
        return waveform.new_empty(0)
    key = str(torch.randint(1 << 62, ()).item()) if extractor.dither else ""
    feats = torch.from_numpy(extractor(samples, full_scale=FULL_SCALE, key=key))  # the samples are taken as they are
    return feats.to(waveform.device, waveform.dtype if waveform.is_floating_point() else torch.float32)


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
