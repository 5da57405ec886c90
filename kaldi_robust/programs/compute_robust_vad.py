"""compute-robust-vad."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.arrays import Array
from kaldi_robust.cli.audio import AudioOptions
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.dsp.audio import Audio, require_samples
from kaldi_robust.dsp.signal import at_sample_frequency
from kaldi_robust.errors import warn
from kaldi_robust.estimator.bands import analysis_for
from kaldi_robust.estimator.weights import file_of, load_weights
from kaldi_robust.front_end.speech.detection import VadOptions, decisions, on_frames
from kaldi_robust.front_end.speech.frames import speech_frames
from kaldi_robust.io.tables.matrices import write_array
from kaldi_robust.microphones.options import LayoutOptions, SpatialOptions, one_channel_option
from kaldi_robust.microphones.stage import SpeakerStages
from kaldi_robust.programs.shared.feature_type import FeatureTypeOptions, chosen_extractor, extractor_options


@dataclass(frozen=True, kw_only=True)
class ChannelOptions(AudioOptions):
    channel: int = one_channel_option()


def run(job: Job) -> None:
    options = job.options(VadOptions)
    source = job.options(ChannelOptions)
    framing = chosen_extractor(job.given)
    wav_rspecifier, vad_wspecifier = job.arguments
    job.input(file_of(options.estimator))
    weights = load_weights(options.estimator)
    rate = analysis_for(framing.sample_frequency).sample_frequency
    stages = SpeakerStages(SpatialOptions(estimator=options.estimator, layout=job.options(LayoutOptions).layout))

    def decide(key: str, audio: Audio) -> Array:
        require_samples(audio)
        signal = at_sample_frequency(stages.signal(audio, source.channel), audio.rate, framing)
        frames = speech_frames(signal, rate, weights)
        is_speech = on_frames(decisions(frames, options.threshold), frames, framing, len(signal))
        if not is_speech.any():
            warn("no frame was taken for speech")
        return is_speech

    table = source.table(job, wav_rspecifier)
    job.writer(vad_wspecifier, write_array).write_all(job.map(table, decide))


PROGRAM = Program(
    summary="Decide which frames are speech, also in noise and music.",
    arguments="<wav-rspecifier> <vad-wspecifier>",
    example="--config=conf/mfcc.conf scp:wav.scp ark,scp:vad.ark,vad.scp",
    option_sets=[FeatureTypeOptions, VadOptions, LayoutOptions, ChannelOptions],
    run=run,
    details="It writes a vector of 0 and 1 for each utterance, as Kaldi's compute-vad does, but takes audio. Give it "
    "the config of the features, and the frames match theirs.",
    more_options=extractor_options,
)
