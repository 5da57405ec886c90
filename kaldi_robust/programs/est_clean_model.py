"""est-clean-model."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.cli.audio import FrontEndOptions
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.statistics import read_groups
from kaldi_robust.estimator.weights import file_of
from kaldi_robust.front_end.clean.model import CleanModel, CleanModelOptions
from kaldi_robust.io.specifiers import one_file
from kaldi_robust.io.stats import write_stats
from kaldi_robust.options import option
from kaldi_robust.programs.shared.feature_type import FeatureTypeOptions, chosen_extractor, extractor_options


@dataclass(frozen=True, kw_only=True)
class EstCleanModelOptions(FrontEndOptions):
    spk2utt: str = option("", "Rspecifier of each speaker's utterances; without it, each utterance is a speaker")
    binary: bool = option(True, "Write the model in binary, not text")


def run(job: Job) -> None:
    options, extractor = job.options(EstCleanModelOptions), chosen_extractor(job)
    wav_rspecifier, output = job.arguments
    job.input(file_of(job.options(CleanModelOptions).estimator))
    one_file(output, "a clean model")
    signal_of, table = options.signal_source(job, extractor), options.table(job, wav_rspecifier)
    speakers = read_groups(job, table, lambda key, audio: (key, signal_of(audio)), options.spk2utt)
    with job.pooled_output(output) as sink:
        model = CleanModel.from_signals((signals for _, signals in speakers), extractor, job.options(CleanModelOptions))
        write_stats(sink, model, options.binary)


PROGRAM = Program(
    "Learn what compute-robust-feats needs to know about clean training audio.",
    "<wav-rspecifier> <clean-model-out>",
    "--config=conf/mfcc.conf --spk2utt=ark:spk2utt scp:wav.scp clean.mdl",
    [FeatureTypeOptions, CleanModelOptions, EstCleanModelOptions],
    run,
    "Give it the audio and the feature options that the recogniser was trained with. It needs no transcripts.",
    extractor_options,
)
