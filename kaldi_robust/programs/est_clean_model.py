"""est-clean-model."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.speakers import read_groups
from kaldi_robust.estimator.weights import file_of
from kaldi_robust.front_end.clean.model import CleanModel, CleanModelOptions
from kaldi_robust.io.specifiers import one_file
from kaldi_robust.io.stats import write_stats
from kaldi_robust.options import option
from kaldi_robust.programs.shared.audio_input import SignalOptions
from kaldi_robust.programs.shared.feature_type import FeatureTypeOptions, chosen_extractor, extractor_options


@dataclass(frozen=True, kw_only=True)
class EstCleanModelOptions(SignalOptions):
    spk2utt: str = option("", "Rspecifier of each speaker's utterances; without it, each utterance is a speaker")
    binary: bool = option(True, "Write the model in binary, not text")


def run(job: Job) -> None:
    options = job.options(EstCleanModelOptions)
    extractor = chosen_extractor(job.given)
    model_options = job.options(CleanModelOptions)
    wav_rspecifier, output = job.arguments
    job.input(file_of(model_options.estimator))
    one_file(output, "a clean model")
    signal_of = options.whole_signal_source(job, extractor)
    table = options.table(job, wav_rspecifier)
    speakers = read_groups(job, table, lambda key, audio: (key, signal_of(audio)), options.spk2utt)
    with job.pooled_output(output) as sink:
        model = CleanModel.from_signals((signals for _, signals in speakers), extractor, model_options)
        write_stats(sink, model, options.binary)


PROGRAM = Program(
    summary="Learn what compute-robust-feats needs to know about clean training audio.",
    arguments="<wav-rspecifier> <clean-model-out>",
    example="--config=conf/mfcc.conf --spk2utt=ark:spk2utt scp:wav.scp clean.mdl",
    option_sets=[FeatureTypeOptions, CleanModelOptions, EstCleanModelOptions],
    run=run,
    details="Give it the audio and the feature options that the recogniser was trained with. It needs no transcripts.",
    more_options=extractor_options,
)
