"""Giving band powers straight to the native network, without the driver's frames."""

from kaldi_robust.estimator.estimates import Estimate
from kaldi_robust.estimator.running import estimate_rows


def estimated(estimator, powers, last=False):
    rows, _ = estimate_rows([estimator], powers, [len(powers)], last)
    return Estimate.of(rows, estimator.description)
