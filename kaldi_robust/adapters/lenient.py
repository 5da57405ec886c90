"""Extractors that take what PyTorch's libraries take, and Kaldi refuses."""

from __future__ import annotations

from kaldi_robust.features.fbank import Fbank
from kaldi_robust.features.mfcc import Mfcc


class _EmptyFilters:
    """A mel filter that is too narrow for any bin gives the floor, as one of 128 does at 16 kHz."""

    def _check_filters(self) -> None:
        return


class LenientFbank(_EmptyFilters, Fbank):
    pass


class LenientMfcc(_EmptyFilters, Mfcc):
    pass
