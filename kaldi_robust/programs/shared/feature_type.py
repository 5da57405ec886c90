"""Programs that take the options of whichever extractor --feature-type names."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from kaldi_robust.cli.command_line import GivenOptions, parse
from kaldi_robust.front_end.features.options import FEATURE_TYPES, MelExtractor
from kaldi_robust.options import Options, option


@dataclass(frozen=True, kw_only=True)
class FeatureTypeOptions(Options):
    feature_type: str = option(
        "mfcc", "The features, with the options of compute-TYPE-feats", choices=tuple(FEATURE_TYPES)
    )


def extractor_options(argv: Sequence[str]) -> Sequence[type[Options]]:
    """Return the option set of the extractor that the command line chooses, for `Program.more_options`."""
    return [extractor_class(parse(argv, [FeatureTypeOptions], partly=True).values)]


def extractor_class(given: GivenOptions) -> type[MelExtractor]:
    return FEATURE_TYPES[given.options(FeatureTypeOptions).feature_type]


def chosen_extractor(given: GivenOptions) -> MelExtractor:
    """Return the extractor of --feature-type, with its options."""
    kind: type[MelExtractor] = extractor_class(given)
    return given.options(kind)
