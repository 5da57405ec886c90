"""Extractors whose filter bank differs between utterances or speakers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from kaldi_robust.cli.job import Job
from kaldi_robust.dsp.mel import MelOptions
from kaldi_robust.errors import OptionError
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.io.tables.maps import read_numbers, read_utt2spk
from kaldi_robust.options import Options, option


@dataclass(frozen=True, kw_only=True)
class WarpMapOptions(Options):
    """Filter banks that differ between utterances."""

    _GROUP = "Warps by speaker"

    vtln_map: str = option(
        "", "Rspecifier of a VTLN warp factor for each utterance, or for each speaker with --utt2spk"
    )
    warp_map: str = option(
        "", "Rspecifier of the parameters of --warp-type for each utterance, or for each speaker with --utt2spk"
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
    if not options.vtln_map and not options.warp_map:
        if options.utt2spk:
            raise OptionError("--utt2spk only serves to look up --vtln-map or --warp-map; give both or neither")
        return lambda _: extractor
    warps, warped = _warps(job, options, extractor)
    speakers = read_utt2spk(job.input(options.utt2spk)) if options.utt2spk else None
    cached = lru_cache(maxsize=64)(warped)
    return lambda key: cached(warps[key if speakers is None else speakers[key]])


def _warps(job: Job, options: WarpMapOptions, extractor: Any) -> tuple[Mapping[str, Any], Callable[[Any], Extractor]]:
    """The map, and the function that makes an extractor of one of its values."""
    rivals = {"--warp": extractor.warp, "--vtln-map": options.vtln_map, "--warp-map": options.warp_map}
    rivals["--vtln-warp"] = options.warp_map and extractor.vtln_warp != 1  # Kaldi lets --vtln-map override it
    rivals[f"--warp-type={extractor.warp_type}"] = options.vtln_map and extractor.warp_type != "kaldi"
    if len(given := [name for name, value in rivals.items() if value]) > 1:
        raise OptionError(f"{given[0]} and {given[1]} both choose the warp; drop one (--warp-map serves every type)")
    if options.vtln_map:
        return read_numbers(job.input(options.vtln_map)), lambda warp: replace(extractor, vtln_warp=warp)
    from kaldi_robust.io.tables.warps import read_warps

    return read_warps(job.input(options.warp_map), extractor.warp_type), extractor.warped
