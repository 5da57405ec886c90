"""compute-robust-feats."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.arrays import Array
from kaldi_robust.cli.extraction import DurationOptions
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.statistics import read_groups
from kaldi_robust.features.mfcc import Mfcc
from kaldi_robust.io.audio import Audio
from kaldi_robust.io.files import load_stats
from kaldi_robust.io.matrices import write_array, write_number
from kaldi_robust.methods.robust.cascade import RobustExtractor, RobustOptions
from kaldi_robust.methods.robust.clean_model import CleanModel
from kaldi_robust.methods.robust.feats import builtin_clean_model
from kaldi_robust.options import option


@dataclass(frozen=True, kw_only=True)
class ComputeRobustOptions(DurationOptions):
    clean_model: str = option("", "File from est-clean-model; by default, a built-in one for a first try")
    spk2utt: str = option("", "Rspecifier of each speaker's utterances; without it, each utterance stands alone")


def run(job: Job) -> None:
    options, mfcc = job.options(ComputeRobustOptions), job.options(Mfcc)
    wav_rspecifier, feats_wspecifier = job.arguments
    if options.clean_model:
        model = load_stats(job.input(options.clean_model), CleanModel)
    else:
        model = builtin_clean_model(mfcc)
        job.log.info("Using the built-in clean model; est-clean-model makes one that fits your recogniser")
    extract = RobustExtractor(model, mfcc, job.options(RobustOptions))
    signal_of = options.signal_source(job, mfcc)

    def prepare(key: str, audio: Audio) -> tuple[str, Array]:
        duration, signal = options.checked_duration(audio), signal_of(audio)
        if durations:
            durations.write(key, duration)
        return key, signal

    speakers = read_groups(job, options.table(job, wav_rspecifier), prepare, options.spk2utt)
    features = job.writer(feats_wspecifier, write_array)
    durations = job.writer(options.write_utt2dur, write_number) if options.write_utt2dur else None
    for _, signals in speakers:
        features.write_all(extract(signals))


PROGRAM = Program(
    "Compute MFCCs that are compensated for noise, channel and voice.",
    "<wav-rspecifier> <feats-wspecifier>",
    "--config=conf/mfcc.conf --clean-model=clean.mdl --spk2utt=ark:spk2utt scp:wav.scp ark:-",
    [Mfcc, RobustOptions, ComputeRobustOptions],
    run,
    "It stands in for compute-mfcc-feats before a model that was trained on clean speech. With --spk2utt, the "
    "output follows that file's order.",
)
