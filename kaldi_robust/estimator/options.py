"""The option that all users of the estimator share."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.options import Options, option


@dataclass(frozen=True, kw_only=True)
class EstimatorOptions(Options):
    estimator: str = option(
        "", "File of an estimator, or v1 for the first built-in one; the default is the newest, or a clean model's own"
    )
