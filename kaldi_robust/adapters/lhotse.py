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

_SAME_OPTIONS = (
    "round_to_power_of_two", "remove_dc_offset", "window_type", "dither", "snip_edges",
    "energy_floor", "raw_energy", "use_energy", "low_freq", "high_freq",
)  # fmt: skip
"""The fields of Lhotse's configs that have the names and the units of Kaldi's options."""
_FIXED_OPTIONS = {"norm_filters": False, "torchaudio_compatible_mel_scale": True}
"""The fields of which only one value is supported."""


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
        padding = 0 if self.snip_edges else (self.frame_samples - self.shift_samples) // 2
        return frame * self.shift_samples - padding


class _Fbank(_Framing, LenientFbank):
    pass


class _Mfcc(_Framing, LenientMfcc):
    pass


def _require_values(config: dict[str, Any], supported: dict[str, bool]) -> None:
    for name, value in supported.items():
        if config[name] != value:
            raise OptionError(f"{name}={config[name]!r} is not supported; leave it at {value!r}")


@lru_cache(maxsize=16)
def _extractor(kind: Any, **config: Any) -> Any:
    """Our extractor of the class `kind`, for the fields of a Lhotse config."""
    _require_values(config, _FIXED_OPTIONS)
    options = {name: config[name] for name in _SAME_OPTIONS}
    if kind is _Mfcc:
        _require_values(config, {"use_fft_mag": False})
        options["num_ceps"] = config["num_ceps"]
        options["cepstral_lifter"] = config["cepstral_lifter"]
    else:
        options["use_power"] = not config["use_fft_mag"]
    if torch.device(config["device"]).type != "cpu":
        raise OptionError(f"device={config['device']!r} is not supported; leave it at 'cpu'")
    return kind(
        sample_frequency=config["sampling_rate"],
        frame_length=1000 * config["frame_length"],
        frame_shift=1000 * config["frame_shift"],
        preemphasis_coefficient=config["preemph_coeff"],
        num_mel_bins=config["num_filters"],
        **options,
    )


class _Adapter(lhotse.FeatureExtractor):
    """One of our extractors under Lhotse's interface. It holds only its config, so it pickles into workers."""

    kind: ClassVar[Any]
    """The class of our extractor."""
    original: ClassVar[Any]
    """The class of Lhotse's that it stands in for."""
    name: str
    """On the class, the name by which Lhotse finds this adapter. On an instance, that of the `original`."""
    strength: ClassVar[float] = 0
    """The strength for a config that has none."""

    def __init__(self, config: Any = None) -> None:
        super().__init__(config)
        self._ours()  # so that a config which is not supported is refused at once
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
        extractor = self._ours()
        is_tensor = isinstance(samples, torch.Tensor)
        signal = np.atleast_2d(samples.detach().cpu().numpy() if is_tensor else samples)[0]
        key = secrets.token_hex(8) if extractor.dither else ""  # which seeds the dither afresh in each call
        # Lhotse takes samples within ±1 as they are.
        if strength := getattr(self.config, "strength", self.strength):
            feats = robust_feats({key: signal}, extractor, strength=strength, full_scale=FULL_SCALE)[key]
        else:
            feats = extractor(signal, full_scale=FULL_SCALE, key=key)
        return torch.from_numpy(feats) if is_tensor else feats


@register_extractor
class Fbank(_Adapter):
    """Stands in for `lhotse.Fbank`."""

    name = "kaldi-robust-fbank"
    config_type = lhotse.FbankConfig
    kind = _Fbank
    original = lhotse.Fbank
    mix = staticmethod(lhotse.Fbank.mix)
    compute_energy = staticmethod(lhotse.Fbank.compute_energy)
    scale = staticmethod(lhotse.Fbank.scale)


@register_extractor
class Mfcc(_Adapter):
    """Stands in for `lhotse.Mfcc`."""

    name = "kaldi-robust-mfcc"
    config_type = lhotse.MfccConfig
    kind = _Mfcc
    original = lhotse.Mfcc


@dataclass
class _WithStrength:
    """As the first base of a config, this adds `strength` after Lhotse's fields."""

    strength: float = StrengthOptions.strength

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Any:
        """Lhotse's own method would make its own class, which has no `strength`."""
        return cls(**data)


@dataclass
class RobustFbankConfig(_WithStrength, lhotse.FbankConfig):
    """`lhotse.FbankConfig` with a `strength`."""


@dataclass
class RobustMfccConfig(_WithStrength, lhotse.MfccConfig):
    """`lhotse.MfccConfig` with a `strength`."""


@register_extractor
class RobustFbank(Fbank):
    """The features of `lhotse.Fbank`, through the built-in estimator."""

    name = "kaldi-robust-robust-fbank"
    config_type = RobustFbankConfig
    strength = StrengthOptions.strength


@register_extractor
class RobustMfcc(Mfcc):
    """The features of `lhotse.Mfcc`, through the built-in estimator."""

    name = "kaldi-robust-robust-mfcc"
    config_type = RobustMfccConfig
    strength = StrengthOptions.strength
