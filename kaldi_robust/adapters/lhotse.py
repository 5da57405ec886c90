"""Lhotse feature extractors. `Fbank` and `Mfcc` take Lhotse's own configs, and give its features."""

from __future__ import annotations

import math
import secrets
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import lhotse
import numpy as np
import torch
from lhotse.features.base import register_extractor

from kaldi_robust.adapters.lenient import LenientFbank, LenientMfcc
from kaldi_robust.arrays import Array
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.front_end.features.options import StrengthOptions
from kaldi_robust.front_end.features.public import robust_feats

__all__ = ["Fbank", "Mfcc", "RobustFbank", "RobustFbankConfig", "RobustMfcc", "RobustMfccConfig"]

_SAME = "round_to_power_of_two remove_dc_offset window_type dither snip_edges energy_floor raw_energy use_energy"
_FIXED = {"norm_filters": False, "torchaudio_compatible_mel_scale": True}


class _Framing(FrameOptions):
    """Where Lhotse differs from Kaldi: in the Blackman window, and in how it rounds lengths and the first frame."""

    def _to_samples(self, milliseconds: float) -> int:
        return math.floor(round(milliseconds / 1000, 12) * self.sample_frequency)

    @cached_property
    def window(self) -> Array:
        if self.window_type != "blackman":
            return super().window
        return np.asarray(np.blackman(self.frame_samples + 1)[:-1], np.float32)

    def frame_start(self, frame: int) -> int:
        return frame * self.shift_samples - (0 if self.snip_edges else (self.frame_samples - self.shift_samples) // 2)


class _Fbank(_Framing, LenientFbank):
    pass


class _Mfcc(_Framing, LenientMfcc):
    pass


@lru_cache(maxsize=16)
def _extractor(kind: Any, **config: Any) -> Any:
    """From the fields of a Lhotse config."""
    fixed = _FIXED | ({"use_fft_mag": False} if kind is _Mfcc else {})
    if wrong := [name for name, value in fixed.items() if config[name] != value]:
        raise OptionError(f"{wrong[0]}={config[wrong[0]]!r} is not supported; leave it at {fixed[wrong[0]]!r}")
    if torch.device(config["device"]).type != "cpu":
        raise OptionError(f"device={config['device']!r} is not supported; leave it at 'cpu'")
    own = (
        {name: config[name] for name in ("num_ceps", "cepstral_lifter")}
        if kind is _Mfcc
        else {"use_power": not config["use_fft_mag"]}
    )
    return kind(
        sample_frequency=config["sampling_rate"],
        frame_length=1000 * config["frame_length"],
        frame_shift=1000 * config["frame_shift"],
        preemphasis_coefficient=config["preemph_coeff"],
        num_mel_bins=config["num_filters"],
        **{name: config[name] for name in (*_SAME.split(), "low_freq", "high_freq")},
        **own,
    )


class _Adapter(lhotse.FeatureExtractor):
    """It holds only its config, so it pickles into workers."""

    kind: ClassVar[Any]
    original: ClassVar[Any]
    name: str
    strength: ClassVar[float] = 0
    """For a config that has none."""

    def __init__(self, config: Any = None) -> None:
        super().__init__(config)
        self._ours()
        # Stored features bear this name, by which any process that mixes them finds the class to do it.
        self.name = self.original.name

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "feature_type": type(self).name}

    @property
    def device(self) -> Any:
        return self.config.device

    def _ours(self) -> Any:
        return _extractor(self.kind, **vars(self.config))

    @property
    def frame_shift(self) -> float:
        return float(self.config.frame_shift)

    def feature_dim(self, sampling_rate: int) -> int:
        return int(self._ours().dim)

    def extract(self, samples: Any, sampling_rate: int) -> Any:
        """From (samples,) or (channels, samples), of which the first is used, to (frames, dim) of the same type."""
        if sampling_rate != self.config.sampling_rate:
            raise InputError(
                f"the audio has {sampling_rate} Hz, but the config has sampling_rate={self.config.sampling_rate}"
            )
        is_tensor, extractor = isinstance(samples, torch.Tensor), self._ours()
        signal = np.atleast_2d(samples.detach().cpu().numpy() if is_tensor else samples)[0]
        key = secrets.token_hex(8) if extractor.dither else ""
        # Lhotse takes samples within ±1 as they are.
        if strength := getattr(self.config, "strength", self.strength):
            feats = robust_feats({key: signal}, extractor, strength=strength, full_scale=FULL_SCALE)[key]
        else:
            feats = extractor(signal, full_scale=FULL_SCALE, key=key)
        return torch.from_numpy(feats) if is_tensor else feats


@register_extractor
class Fbank(_Adapter):
    """Stands in for `lhotse.Fbank`."""

    name, config_type, kind = "kaldi-robust-fbank", lhotse.FbankConfig, _Fbank
    original = lhotse.Fbank
    mix, compute_energy, scale = map(staticmethod, (lhotse.Fbank.mix, lhotse.Fbank.compute_energy, lhotse.Fbank.scale))


@register_extractor
class Mfcc(_Adapter):
    """Stands in for `lhotse.Mfcc`."""

    name, config_type, kind = "kaldi-robust-mfcc", lhotse.MfccConfig, _Mfcc
    original = lhotse.Mfcc


@dataclass
class RobustFbankConfig(lhotse.FbankConfig):
    strength: float = StrengthOptions.strength

    @staticmethod
    def from_dict(data: dict[str, Any]) -> RobustFbankConfig:
        return RobustFbankConfig(**data)


@dataclass
class RobustMfccConfig(lhotse.MfccConfig):
    strength: float = StrengthOptions.strength

    @staticmethod
    def from_dict(data: dict[str, Any]) -> RobustMfccConfig:
        return RobustMfccConfig(**data)


@register_extractor
class RobustFbank(Fbank):
    """The same, through the built-in estimator."""

    name, config_type = "kaldi-robust-robust-fbank", RobustFbankConfig
    strength = StrengthOptions.strength


@register_extractor
class RobustMfcc(Mfcc):
    """The same, through the built-in estimator."""

    name, config_type = "kaldi-robust-robust-mfcc", RobustMfccConfig
    strength = StrengthOptions.strength
