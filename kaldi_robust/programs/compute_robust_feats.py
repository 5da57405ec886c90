"""compute-robust-feats."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.statistics import read_groups, speaker_groups
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.errors import OptionError
from kaldi_robust.estimator.weights import file_of
from kaldi_robust.front_end.features.options import STAGES, RobustOptions
from kaldi_robust.front_end.features.speaker import stages_for
from kaldi_robust.io.files import load_stats
from kaldi_robust.io.tables import htk
from kaldi_robust.io.tables.maps import read_spk2utt
from kaldi_robust.io.tables.matrices import write_number
from kaldi_robust.microphones.stage import SpeakerStages
from kaldi_robust.options import flag, option
from kaldi_robust.programs.shared.extraction import AddPitchOptions, ExtractionOptions
from kaldi_robust.programs.shared.feature_type import FeatureTypeOptions, chosen_extractor, extractor_options
from kaldi_robust.programs.shared.warp_maps import WarpMapOptions, extractor_by_key

if TYPE_CHECKING:
    from kaldi_robust.front_end.clean.model import CleanModel


@dataclass(frozen=True, kw_only=True)
class ComputeRobustOptions(ExtractionOptions):
    clean_model: str = option("", "File from est-clean-model, which adds its stages")
    spk2utt: str = option("", "Rspecifier of each speaker's utterances; without it, each utterance stands alone")


def _clean_model(job: Job, name: str) -> CleanModel | None:
    """Its modules are imported only if it is used."""
    if not name:
        if unused := [flag(stage) for stage in STAGES if stage in job.given]:
            job.log.warning(f"Without --clean-model, these have no effect: {' '.join(unused)}")
        return None
    from kaldi_robust.front_end.clean.model import CleanModel

    if job.given.get("vtln_map") or job.given.get("warp_map"):
        raise OptionError("a clean model estimates each speaker's warp itself; drop it, or drop the map of warps")
    model = load_stats(job.input(name), CleanModel)
    if not model.estimator:
        job.log.info("This clean model has version 1, so the estimator is off; est-clean-model makes a better one")
    return model


def run(job: Job) -> None:
    options, robust, extractor = job.options(ComputeRobustOptions), job.options(RobustOptions), chosen_extractor(job)
    wav_rspecifier, feats_wspecifier = job.arguments
    model, by_key = _clean_model(job, options.clean_model), extractor_by_key(job, extractor)
    job.input(file_of(robust.estimator))
    stages = stages_for(extractor, robust, model, by_key, job.options(AddPitchOptions).extractor(job, extractor))
    if robust.online and options.ppdn != "none":
        raise OptionError("--ppdn looks further ahead than --online allows; drop one of them")
    treat, linear = options.signal_treatment(job, extractor), SpeakerStages(robust)

    def signal_of(audio: Audio) -> Signal:
        if not robust.spatial:
            return treat(audio.channel(options.channel), audio.rate)
        channel = audio.chosen_channel(options.channel) if robust.beamform else audio.one_channel(options.channel)
        return treat(linear.signal(audio, channel), audio.rate)

    def prepare(key: str, audio: Audio) -> Any:
        duration, utterance = options.checked_duration(audio), stages.utterance(key, signal_of(audio))
        if durations:
            durations.write(key, duration)
        return utterance

    table = options.table(job, wav_rspecifier)
    speakers = read_spk2utt(job.input(options.spk2utt)) if options.spk2utt else None
    features = job.writer(feats_wspecifier, options.encoder(extractor, htk.USER))
    durations = job.writer(options.write_utt2dur, write_number) if options.write_utt2dur else None
    sort = bool(model or robust.add_deltas)  # so that the order of the utterances changes no estimate
    groups = (
        read_groups(job, table, prepare, "")
        if speakers is None
        else speaker_groups(job, table, prepare, speakers, sort)
    )
    for name, utterances in groups:
        results = stages.speaker(utterances)
        if sort and speakers and speakers[name] != sorted(speakers[name]):
            held = dict(results)
            results = ((key, held[key]) for key in speakers[name] if key in held)
        features.write_all(results)
        linear.forget()


PROGRAM = Program(
    "Compute MFCC, filter bank or PLP features with noise, echo and lost bands repaired.",
    "<wav-rspecifier> <feats-wspecifier>",
    "--config=conf/mfcc_hires.conf scp:wav.scp ark:-",
    [FeatureTypeOptions, RobustOptions, ComputeRobustOptions, AddPitchOptions, WarpMapOptions],
    run,
    "It stands in for Kaldi's extractor before any model, and its output has that extractor's shape and scale. With "
    "--spk2utt, the output follows that file's order.",
    extractor_options,
)
