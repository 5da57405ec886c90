"""Prasad and Zahorian's three minimum-error classifiers, which model each class by one Gaussian."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError
from kaldi_robust.features.matrix import as_feats

KINDS = ("MXL-1", "MXL-2", "MXL-3")
_VARIANCE_FLOOR = 1e-9  # relative to the data's mean variance


class Classifier:
    """The class with the greatest prior times density wins.

    MXL-1 has one variance for all classes and features, so it goes by Euclidean distance. MXL-3 has one covariance
    matrix for all classes, so it goes by Mahalanobis distance. MXL-2 has a covariance matrix for each class.
    """

    def __init__(self, kind: str, feats: ArrayLike, labels: ArrayLike) -> None:
        x, labels = as_feats(feats).astype(np.float64), np.asarray(labels)
        if kind not in KINDS:
            raise InputError(f"there is no classifier {kind}; choose from {', '.join(KINDS)}")
        if labels.shape != x.shape[:1]:
            raise InputError(f"there are {len(x)} examples but {labels.size} labels; give one label for each")
        self.classes, index, counts = np.unique(labels, return_inverse=True, return_counts=True)
        if len(self.classes) < 2 or len(x) == len(self.classes) or not x.var(axis=0).any():
            raise InputError(
                f"{len(x)} examples of {len(self.classes)} classes cannot train a classifier; "
                "it needs two classes, more examples than classes, and features that vary"
            )
        self._log_priors = np.log(counts / len(x))
        self._means = np.array([x[index == c].mean(axis=0) for c in range(len(counts))])
        residuals, dim = x - self._means[index], x.shape[1]
        scatters = np.array([part.T @ part for c in range(len(counts)) for part in [residuals[index == c]]])
        pooled = scatters.sum(axis=0) / (len(x) - len(counts))
        if kind == "MXL-2":
            # A class that is too small for a covariance of its own makes up its number from the pooled one.
            borrowed = np.maximum(2 * dim - (counts - 1), 0)[:, None, None]
            covariances = (scatters + borrowed * pooled) / (counts[:, None, None] - 1 + borrowed)
        else:
            covariances = np.array([pooled if kind == "MXL-3" else np.trace(pooled) / dim * np.eye(dim)] * len(counts))
        variances, self._axes = np.linalg.eigh(covariances)
        self._variances = np.maximum(variances, _VARIANCE_FLOOR * x.var(axis=0).mean())

    def log_scores(self, feats: ArrayLike) -> Array:
        """(examples, classes) logarithms of prior times density."""
        x = as_feats(feats, self._means.shape[1], "the training examples")
        rotated = (x - self._means[:, None]) @ self._axes
        terms = rotated**2 / self._variances[:, None] + np.log(2 * np.pi * self._variances[:, None])
        return self._log_priors - terms.sum(axis=2).T / 2

    def __call__(self, feats: ArrayLike) -> Array:
        return self.classes[self.log_scores(feats).argmax(axis=1)]
