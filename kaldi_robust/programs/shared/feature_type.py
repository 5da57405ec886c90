"""Programs that take the options of whichever extractor --feature-type names."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from kaldi_robust.cli.command_line import parse
from kaldi_robust.cli.job import Job
from kaldi_robust.front_end.features.options import FEATURE_TYPES, MelExtractor
from kaldi_robust.options import Options, option


@dataclass(frozen=True, kw_only=True)
class FeatureTypeOptions(Options):
    feature_type: str = option(
        "mfcc", "The features, with the options of compute-TYPE-feats", choices=tuple(FEATURE_TYPES)
    )


def extractor_options(argv: Sequence[str]) -> Sequence[type[Options]]:
    """For `Program.more_options`."""
    given = parse(argv, [FeatureTypeOptions], partly=True).values
    return [FEATURE_TYPES[given.get("feature_type", FeatureTypeOptions.feature_type)]]


def chosen_extractor(job: Job) -> MelExtractor:
    kind: type[MelExtractor] = FEATURE_TYPES[job.options(FeatureTypeOptions).feature_type]
    return job.options(kind)
