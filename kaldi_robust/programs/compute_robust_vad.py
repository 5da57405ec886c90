"""compute-robust-vad."""

from __future__ import annotations

from kaldi_robust.arrays import Array
from kaldi_robust.cli.audio import AudioOptions
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.dsp.audio import Audio, require_samples
from kaldi_robust.errors import warn
from kaldi_robust.estimator.bands import analysis_for
from kaldi_robust.estimator.weights import file_of, load_weights
from kaldi_robust.front_end.speech.detection import VadOptions, decisions, on_frames
from kaldi_robust.front_end.speech.frames import speech_frames
from kaldi_robust.io.tables.matrices import write_array
from kaldi_robust.programs.shared.feature_type import FeatureTypeOptions, chosen_extractor, extractor_options


def run(job: Job) -> None:
    options, source, framing = job.options(VadOptions), job.options(AudioOptions), chosen_extractor(job)
    job.input(file_of(options.estimator))
    weights, rate = load_weights(options.estimator), analysis_for(framing.sample_frequency).sample_frequency

    def decide(key: str, audio: Audio) -> Array:
        require_samples(audio)
        heard = speech_frames(signal := source.signal(audio, framing), rate, weights)
        if not (flags := on_frames(decisions(heard, options.threshold), heard, framing, len(signal))).any():
            warn("no frame was taken for speech")
        return flags

    table = source.table(job, job.arguments[0])
    job.writer(job.arguments[1], write_array).write_all(job.map(table, decide))


PROGRAM = Program(
    "Decide which frames are speech, also in noise and music.",
    "<wav-rspecifier> <vad-wspecifier>",
    "--config=conf/mfcc.conf scp:wav.scp ark,scp:vad.ark,vad.scp",
    [FeatureTypeOptions, VadOptions, AudioOptions],
    run,
    "It writes a vector of 0 and 1 for each utterance, as Kaldi's compute-vad does, but takes audio. Give it the "
    "config of the features, and the frames match theirs.",
    extractor_options,
)
