"""Equalised MFCCs as a Lhotse feature extractor.

It takes any audio in WAV files. It needs: pip install lhotse
"""

import argparse
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

if __name__ == "__main__":  # before the other imports, so that --help needs none of them
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("audio", help="a folder of WAV files")
    parser.add_argument("output", help="the folder for the features and cuts.jsonl.gz")
    ARGUMENTS = parser.parse_args()

import numpy as np
from lhotse import CutSet, FeatureExtractor, NumpyFilesWriter, RecordingSet
from lhotse.features.base import register_extractor

import kaldi_robust as kr


@dataclass
class HeqMfccConfig:
    num_ceps: int = 13

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @staticmethod
    def from_dict(values: dict[str, Any]) -> "HeqMfccConfig":
        return HeqMfccConfig(**values)


@register_extractor
class HeqMfcc(FeatureExtractor):
    name = "kaldi-robust-heq-mfcc"
    config_type = HeqMfccConfig
    frame_shift = 0.01

    def feature_dim(self, sampling_rate: int) -> int:
        return self.config.num_ceps

    def extract(self, samples: np.ndarray, sampling_rate: int) -> np.ndarray:
        # Lhotse expects one frame per shift, and its samples are (channels, samples) within ±1.
        mfcc = kr.Mfcc(sample_frequency=sampling_rate, num_ceps=self.config.num_ceps, snip_edges=False)
        return kr.apply_heq(mfcc(np.atleast_2d(samples)[0], full_scale=1))


def main(audio: str, output: str) -> None:
    cuts = CutSet.from_manifests(recordings=RecordingSet.from_dir(audio, "*.wav"))
    cuts = cuts.compute_and_store_features(HeqMfcc(), Path(output, "feats"), storage_type=NumpyFilesWriter)
    cuts.to_file(Path(output, "cuts.jsonl.gz"))


if __name__ == "__main__":
    main(ARGUMENTS.audio, ARGUMENTS.output)
