"""Pitch as features of its own, and beside other features."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from kaldi_robust.cli.command_line import GivenOptions, parse
from kaldi_robust.cli.loop import Loop
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.errors import OptionError, warn
from kaldi_robust.options import Options, flag, option
from kaldi_robust.programs.shared.feature_kind import FeatureKind
from kaldi_robust.programs.shared.utterances import ExtractionOptions, Features, Utterances

if TYPE_CHECKING:
    from kaldi_robust.features.pitch.extractors import Pitch, ProcessedPitch

PITCH_FILES = ("pitch_config",)
"""The options of `AddPitchOptions` that name files. They may be repeated."""

_MUST_AGREE = ("sample_frequency", "frame_shift")
_FROM_THE_FEATURES = (*_MUST_AGREE, "frame_length", "snip_edges")


@dataclass(frozen=True, kw_only=True)
class AddPitchOptions(Options):
    _GROUP = "Output"

    add_pitch: bool = option(False, "Append Kaldi's processed pitch, as steps/make_mfcc_pitch.sh does")
    pitch_config: str = option("", "Config of compute-and-process-kaldi-pitch-feats, for --add-pitch; may be repeated")


def added_pitch(given: GivenOptions, loop: Loop, framing: FrameOptions) -> ProcessedPitch | None:
    """Return the pitch extractor of --add-pitch, or None without that. Its modules are imported only if it is used.

    It has the options in the files of --pitch-config, and otherwise the frames of the other features.
    """
    options = given.options(AddPitchOptions)
    if not options.add_pitch:
        if options.pitch_config:
            warn("--pitch-config has no effect without --add-pitch")
        return None
    from kaldi_robust.features.pitch.extractors import ProcessedPitch

    words = [f"--config={loop.input(name)}" for name in given.repeated("pitch_config") if name]
    configured = parse(words, [ProcessedPitch]).values.keywords(ProcessedPitch)
    inherited = {name: getattr(framing, name) for name in _FROM_THE_FEATURES}
    for name in _MUST_AGREE:
        if name in configured and configured[name] != inherited[name]:
            raise OptionError(f"--pitch-config has another {flag(name)} than the features; make them agree")
    return ProcessedPitch(**(inherited | configured))


def _track(pitch_class: type[Pitch], given: GivenOptions, utterances: Utterances) -> Features:
    pitch = given.options(pitch_class)
    return utterances.each_alone(lambda key, signal: pitch.from_signal(signal, key), pitch)


def pitch_features(name: str, pitch_class: type[Pitch]) -> FeatureKind:
    """Declare the features of a pitch extractor."""
    return FeatureKind(
        name=name,
        compute=partial(_track, pitch_class),
        option_sets=[pitch_class, ExtractionOptions],
        default_frame_shift=pitch_class.frame_shift,
    )
