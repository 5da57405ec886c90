"""Extractors whose filter bank differs between utterances or speakers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from kaldi_robust.dsp.mel import MelOptions
from kaldi_robust.errors import OptionError
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.io.maps import read_numbers, read_utt2spk
from kaldi_robust.options import Options, option
from kaldi_robust.programs._job import Job


@dataclass(frozen=True, kw_only=True)
class WarpMapOptions(Options):
    """Filter banks that differ between utterances."""

    vtln_map: str = option(
        "", "Rspecifier of a VTLN warp factor for each utterance, or for each speaker with --utt2spk"
    )
    utt2spk: str = option("", "Rspecifier of each utterance's speaker, if the map of warps is by speaker")
    debug_mel: bool = option(False, "Log the weights of the mel filters")


def extractor_by_key(job: Job, extractor: Any) -> Callable[[str], Extractor]:
    """For each utterance's key, the extractor with its warp."""
    if not issubclass(type(extractor), MelOptions):
        return lambda _: extractor
    options = job.options(WarpMapOptions)
    if options.debug_mel:
        for index, weights in enumerate(extractor.mel_bank.weights):
            job.log.info(
                f"Mel filter {index} starts at bin {np.flatnonzero(weights)[0]}: {weights[weights > 0].tolist()}"
            )
    if not options.vtln_map:
        if options.utt2spk:
            raise OptionError("--utt2spk only serves to look up --vtln-map; give both or neither")
        return lambda _: extractor
    warps = read_numbers(job.input(options.vtln_map))
    speakers = read_utt2spk(job.input(options.utt2spk)) if options.utt2spk else None
    warped = lru_cache(maxsize=64)(lambda warp: replace(extractor, vtln_warp=warp))
    return lambda key: warped(warps[key if speakers is None else speakers[key]])
