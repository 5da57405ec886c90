"""The features of an `Extractor`, which treats each utterance by itself. It may have warps by key, and pitch."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from kaldi_robust.arrays import Array
from kaldi_robust.cli.command_line import GivenOptions
from kaldi_robust.cli.program import Program
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.dsp.mel import MelOptions
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.io.tables import htk
from kaldi_robust.options import Options
from kaldi_robust.programs.shared.feature_kind import FeatureKind, feature_program
from kaldi_robust.programs.shared.pitch import PITCH_FILES, AddPitchOptions, added_pitch
from kaldi_robust.programs.shared.utterances import ExtractionOptions, Features, Utterances
from kaldi_robust.programs.shared.warp_maps import WARP_FILES, WarpMapOptions, extractor_by_key


def _extract(extractor_class: type[Extractor], given: GivenOptions, utterances: Utterances) -> Features:
    extractor = given.options(extractor_class)
    extractor_for = extractor_by_key(given, utterances, extractor)
    pitch = added_pitch(given, utterances.loop, extractor)

    def compute(key: str, signal: Signal) -> Array:
        feats = extractor_for(key).from_signal(signal, key)
        return pitch.after(feats, signal, key) if pitch else feats

    return utterances.each_alone(compute, extractor)


def extractor_features(name: str, extractor_class: type[Extractor]) -> FeatureKind:
    """Declare the features of an extractor. One with mel filters also takes maps of warps."""
    option_sets: list[type[Options]] = [extractor_class, ExtractionOptions, AddPitchOptions]
    file_options = [*PITCH_FILES]
    has_warp_maps = issubclass(extractor_class, MelOptions)
    if has_warp_maps:
        option_sets.append(WarpMapOptions)
        file_options += WARP_FILES
    return FeatureKind(
        name=name,
        compute=partial(_extract, extractor_class),
        option_sets=option_sets,
        default_frame_shift=extractor_class.frame_shift,
        file_options=file_options,
        repeatable_options=PITCH_FILES,
        has_warp_maps=has_warp_maps,
    )


def extractor_program(kind: FeatureKind, summary: str, htk_kind: Callable[[GivenOptions], int]) -> Program:
    """Return the program for `extractor_features`. `htk_kind` gives HTK's code for the features without pitch."""

    def htk_kind_with_pitch(given: GivenOptions) -> int:
        return htk.USER if given.options(AddPitchOptions).add_pitch else htk_kind(given)

    return feature_program(kind, summary, htk_kind=htk_kind_with_pitch)
