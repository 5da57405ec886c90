"""The features that a Kaldi model takes, and the calls of our programs that make them."""

from __future__ import annotations

from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.comparison.kaldi_model import KaldiModel, pitch_config, takes_pitch
from kaldi_robust.comparison.options import MODEL_FEATURES, KaldiOptions, ModelExtractor
from kaldi_robust.comparison.scripts import OwnCall, SourceDir, own
from kaldi_robust.io.config import read_config
from kaldi_robust.options import declarations


class ModelInput(NamedTuple):
    feature_type: str
    extractor: ModelExtractor
    config: Path
    pitch_config: Path | None
    """The options of the pitch, if the model takes any."""

    @classmethod
    def of(cls, model: KaldiModel, options: KaldiOptions, note: Callable[[str], None]) -> ModelInput:
        kind = MODEL_FEATURES[options.feature_type]
        values = dict(read_config(str(model.config), declarations([kind]), partly=True))
        extractor = kind(**values)
        pitch = None
        if takes_pitch(model, extractor.dim):
            pitch = pitch_config(model, options)
            note(f"The model takes pitch, which gets the options of {pitch}")
        return cls(options.feature_type, extractor, model.config, pitch)

    @property
    def program(self) -> str:
        """The program that computes the plain features."""
        return f"compute-{self.feature_type}-feats"

    @property
    def pitch_flags(self) -> list[str]:
        return ["--add-pitch", f"--pitch-config={self.pitch_config}"] if self.pitch_config else []

    @property
    def type_flags(self) -> list[str]:
        """The option that names the features to a program that can compute several kinds."""
        return [] if self.feature_type == "mfcc" else [f"--feature-type={self.feature_type}"]

    def config_flags(self, rates: Collection[int]) -> list[str]:
        """The config, with only the resampling that audio of those rates needs, since these go into the advice."""
        flags = [f"--config={self.config}"]
        if any(rate < self.extractor.sample_frequency for rate in rates):
            flags.append("--allow-upsample=true")
        if any(rate > self.extractor.sample_frequency for rate in rates):
            flags.append("--allow-downsample=true")
        return flags

    def extraction(self, source: SourceDir, rates: Collection[int], output: str, *flags: str) -> OwnCall:
        """The call that writes the features of `source`, whose audio has those rates, with further options."""
        # After pip install, the extractors that bear Kaldi's names are reached only through kaldi-robust.
        all_flags = *self.config_flags(rates), *self.pitch_flags, *flags, *source.audio_flags()
        return own("kaldi-robust", self.program, *all_flags, source.wav_table, output)
