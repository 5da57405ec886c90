"""compute-robust-feats."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from kaldi_robust.cli.command_line import GivenOptions
from kaldi_robust.cli.loop import Loop
from kaldi_robust.cli.speakers import single_groups, speaker_groups
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.errors import OptionError
from kaldi_robust.estimator.weights import file_of
from kaldi_robust.front_end.features.options import STAGES, RobustOptions
from kaldi_robust.front_end.features.speaker import stages_for
from kaldi_robust.io.files import load_stats
from kaldi_robust.microphones.options import one_channel_option
from kaldi_robust.microphones.stage import SpeakerStages
from kaldi_robust.options import flag, option
from kaldi_robust.programs.shared.feature_kind import FeatureKind, feature_program
from kaldi_robust.programs.shared.feature_type import FeatureTypeOptions, chosen_extractor, extractor_options
from kaldi_robust.programs.shared.pitch import PITCH_FILES, AddPitchOptions, added_pitch
from kaldi_robust.programs.shared.utterances import ExtractionOptions, Features, Utterances
from kaldi_robust.programs.shared.warp_maps import WARP_FILES, WarpMapOptions, extractor_by_key

if TYPE_CHECKING:
    from kaldi_robust.front_end.clean.model import CleanModel


@dataclass(frozen=True, kw_only=True)
class ComputeRobustOptions(ExtractionOptions):
    channel: int = one_channel_option()
    clean_model: str = option("", "File from est-clean-model, which adds its stages")
    spk2utt: str = option("", "Rspecifier of each speaker's utterances; without it, each utterance stands alone")


def _clean_model(given: GivenOptions, loop: Loop, name: str) -> CleanModel | None:
    """Load the clean model, if one is named. Its modules are imported only then."""
    if not name:
        unused = [flag(stage) for stage in STAGES if stage in given]
        if unused:
            loop.log.warning(f"Without --clean-model, these have no effect: {' '.join(unused)}")
        return None
    from kaldi_robust.front_end.clean.model import CleanModel

    if given.get("vtln_map") or given.get("warp_map"):
        raise OptionError("a clean model estimates each speaker's warp itself; drop it, or drop the map of warps")
    model = load_stats(loop.input(name), CleanModel)
    if not model.estimator:
        loop.log.info("This clean model has version 1, so the estimator is off; est-clean-model makes a better one")
    return model


def _in_order(features: Features, keys: Sequence[str]) -> Features:
    held = dict(features)
    return ((key, held[key]) for key in keys if key in held)


def compute(given: GivenOptions, utterances: Utterances) -> Features:
    loop = utterances.loop
    options = given.options(ComputeRobustOptions)
    robust = given.options(RobustOptions)
    extractor = chosen_extractor(given)
    model = _clean_model(given, loop, options.clean_model)
    extractor_for = extractor_by_key(given, utterances, extractor)
    loop.input(file_of(robust.estimator))
    stages = stages_for(extractor, robust, model, extractor_for, added_pitch(given, loop, extractor))
    if robust.online and options.ppdn != "none":
        raise OptionError("--ppdn looks further ahead than --online allows; drop one of them")
    treat = options.signal_treatment(loop, extractor)
    linear_filters = SpeakerStages(robust)

    @utterances.timed
    def prepare(key: str, audio: Audio) -> Any:
        return stages.utterance(key, treat(linear_filters.signal(audio, options.channel), audio.rate))

    table = utterances.open_audio()
    spk2utt = utterances.spk2utt() if utterances.spk2utt else None
    sort = bool(model or robust.add_deltas)  # so that the order of the utterances changes no estimate
    if spk2utt is None:
        groups = single_groups(loop, table, prepare)
    else:
        groups = speaker_groups(loop, table, prepare, spk2utt, sort)

    def speaker_by_speaker() -> Features:
        for speaker, prepared in groups:
            features = stages.speaker(prepared)
            if sort and spk2utt and spk2utt[speaker] != sorted(spk2utt[speaker]):
                features = _in_order(features, spk2utt[speaker])
            yield from features
            linear_filters.forget()

    return speaker_by_speaker()


FEATURES = FeatureKind(
    name="robust",
    compute=compute,
    option_sets=[FeatureTypeOptions, RobustOptions, ComputeRobustOptions, AddPitchOptions, WarpMapOptions],
    default_frame_shift=FrameOptions.frame_shift,
    more_options=extractor_options,
    file_options=["clean_model", "estimator", "spk2utt", *PITCH_FILES, *WARP_FILES],
    repeatable_options=PITCH_FILES,
    speaker_map="spk2utt",
    has_warp_maps=True,
)
PROGRAM = feature_program(
    FEATURES,
    "Compute MFCC, filter bank or PLP features with noise, echo and lost bands repaired.",
    example="--config=conf/mfcc_hires.conf scp:wav.scp ark:-",
    details="It stands in for Kaldi's extractor before any model, and its output has that extractor's shape and "
    "scale. With --spk2utt, the output follows that file's order.",
    for_audio="wav-enhance",
)
