"""Extractors whose filter bank differs between utterances or speakers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from kaldi_robust.cli.command_line import GivenOptions
from kaldi_robust.cli.log import Log
from kaldi_robust.dsp.mel import MelOptions
from kaldi_robust.dsp.warping import Warp
from kaldi_robust.errors import OptionError
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.options import Options, option
from kaldi_robust.programs.shared.utterances import Utterances

WARP_FILES = ("vtln_map", "warp_map", "utt2spk")
"""The options of `WarpMapOptions` that name tables."""

_EXTRACTORS_KEPT = 64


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


def extractor_by_key(given: GivenOptions, utterances: Utterances, extractor: Extractor) -> Callable[[str], Extractor]:
    """Return the function from an utterance's key to the extractor with that utterance's warp."""
    if not isinstance(extractor, MelOptions):
        return lambda _: extractor
    options = given.options(WarpMapOptions)
    if options.debug_mel:
        _log_filters(utterances.loop.log, extractor)
    if not utterances.vtln_map and not options.warp_map:
        if utterances.utt2spk:
            raise OptionError("--utt2spk only serves to look up --vtln-map or --warp-map; give both or neither")
        return lambda _: extractor
    _refuse_rival_warps(extractor, has_vtln_map=bool(utterances.vtln_map), has_warp_map=bool(options.warp_map))
    warps, warped = _read_warps(utterances, options.warp_map, extractor)
    extractor_for = lru_cache(maxsize=_EXTRACTORS_KEPT)(warped)
    if not utterances.utt2spk:
        return lambda key: extractor_for(warps[key])
    speaker_of = utterances.utt2spk()
    return lambda key: extractor_for(warps[speaker_of[key]])


def _log_filters(log: Log, extractor: MelOptions) -> None:
    for index, weights in enumerate(extractor.mel_bank.weights):
        log.info(f"Mel filter {index} starts at bin {np.flatnonzero(weights)[0]}: {weights[weights > 0].tolist()}")


def _refuse_rival_warps(extractor: MelOptions, has_vtln_map: bool, has_warp_map: bool) -> None:
    chooses_the_warp = {
        "--warp": bool(extractor.warp),
        "--vtln-map": has_vtln_map,
        "--warp-map": has_warp_map,
        "--vtln-warp": has_warp_map and extractor.vtln_warp != 1,  # Kaldi lets --vtln-map override it
        f"--warp-type={extractor.warp_type}": has_vtln_map and extractor.warp_type != "kaldi",
    }
    rivals = [name for name, chooses in chooses_the_warp.items() if chooses]
    if len(rivals) > 1:
        raise OptionError(f"{rivals[0]} and {rivals[1]} both choose the warp; drop one (--warp-map serves every type)")


def _read_warps(
    utterances: Utterances, warp_map: str, extractor: Any
) -> tuple[Mapping[str, Any], Callable[[Any], Extractor]]:
    """Return the map of warps, and the function that makes an extractor of one of its values."""
    from kaldi_robust.io.tables.warps import read_warps

    if utterances.vtln_map:
        factors = utterances.vtln_map()
        _refuse_other_type("--vtln-map", ((factor,) for factor in factors.values()), extractor)
        return factors, lambda factor: replace(extractor, vtln_warp=factor)
    warps = read_warps(utterances.loop.input(warp_map), extractor.warp_type)
    _refuse_other_type("--warp-map", warps.values(), extractor)
    return warps, extractor.warped


def _refuse_other_type(flag: str, warps: Iterable[Warp], extractor: MelOptions) -> None:
    from kaldi_robust.papers.warp.checks import other_warp_type

    fault = other_warp_type(extractor, warps)
    if fault:
        raise OptionError(f"{flag} is of another type: {fault}")
