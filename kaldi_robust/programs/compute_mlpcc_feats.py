"""compute-mlpcc-feats."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from kaldi_robust.arrays import Array
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.statistics import stats_by_utterance
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.errors import InputError, InputWarning, OptionError
from kaldi_robust.features.deltas import add_deltas
from kaldi_robust.io.files import load_stats
from kaldi_robust.io.sources import is_command
from kaldi_robust.io.specifiers import one_file, parse_read_specifier
from kaldi_robust.io.tables import htk
from kaldi_robust.io.tables.maps import read_utt2spk
from kaldi_robust.io.tables.reading import file_behind
from kaldi_robust.options import Options, option
from kaldi_robust.papers.poles.feats import normalizer_for
from kaldi_robust.papers.poles.mapping import FAULTS, PoleMap
from kaldi_robust.papers.poles.mlpcc import Mlpcc
from kaldi_robust.papers.poles.normalize import PoleNormalizer, PoleOptions
from kaldi_robust.papers.poles.stats import PoleStats, utterance_stats
from kaldi_robust.programs.shared.extraction import ExtractionOptions, write_features


@dataclass(frozen=True, kw_only=True)
class MlpccProgramOptions(Options):
    clean_stats: str = option("", "Global pole statistics of the training speech; by default, built-in ones")
    stats: str = option("", "Pole statistics of the input, as a file or an rspecifier; by default, they are estimated")
    utt2spk: str = option("", "Rspecifier of each utterance's speaker, to normalise by speaker")
    add_deltas: bool = option(False, "Append deltas and double deltas, as add-deltas does by default")


def _maps_from_first_pass(job: Job, normalizer: PoleNormalizer, utt2spk: str) -> Callable[[str], PoleMap]:
    """Read the audio once for each speaker's statistics, which spares holding a speaker's audio."""
    source, extractor = job.options(ExtractionOptions), normalizer.extractor
    name = parse_read_specifier(job.arguments[0]).name
    path = file_behind(name)
    if not is_command(name) and (not path or (os.path.exists(path) and not os.path.isfile(path))):
        raise OptionError(
            "--utt2spk without --stats reads the audio twice, which a stream does not allow; "
            "name a file or a command, or give --stats from compute-pole-stats --spk2utt"
        )
    speakers, totals = read_utt2spk(job.input(utt2spk)), dict[str, PoleStats]()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # the second pass reports whatever is wrong
        signal_of = source.signal_source(job, extractor)
        for key, load in source.table(job, job.arguments[0]):
            with suppress(InputError):
                audio, speaker = load(), speakers[key]
                stats = utterance_stats(extractor, signal_of(audio), key)
                totals[speaker] = totals[speaker].merge(stats) if speaker in totals else stats

    @lru_cache(maxsize=1)
    def map_of(speaker: str) -> PoleMap:
        if speaker not in totals:
            raise InputError(f"the first pass could read no audio of {speaker}; check that it can be read twice")
        return normalizer.map_for(totals[speaker])

    return lambda key: map_of(speakers[key])


def _maps(job: Job, normalizer: PoleNormalizer, options: MlpccProgramOptions) -> Callable[[str], PoleMap | None]:
    """For each utterance's key, its map; None leaves the estimate to the utterance itself."""
    if not normalizer.options.needs_stats:
        if options.stats or options.clean_stats:
            job.log.warning("The statistics are not used; choose a --normalize that needs them, or leave them out")
    elif options.stats:
        return stats_by_utterance(job, options.stats, PoleStats, options.utt2spk, normalizer.map_for)
    elif options.utt2spk:
        return _maps_from_first_pass(job, normalizer, options.utt2spk)
    return lambda _: None


def run(job: Job) -> None:
    options, extractor = job.options(MlpccProgramOptions), job.options(Mlpcc)
    one_file(options.clean_stats, "--clean-stats", "give compute-pole-stats a plain file name")
    clean = load_stats(job.input(options.clean_stats), PoleStats) if options.clean_stats else None
    normalizer = normalizer_for(extractor, job.options(PoleOptions), clean)
    map_for = _maps(job, normalizer, options)

    def compute(key: str, signal: Signal) -> Array:
        feats = normalizer(signal[:], key, map_for(key))
        return add_deltas(feats) if options.add_deltas else feats

    write_features(job, compute, extractor, htk.USER)
    if normalizer.frames:
        counts = ", ".join(f"{fault}: {count}" for fault, count in zip(FAULTS, normalizer.faults, strict=True))
        job.log.info(f"Invalid frames among {normalizer.frames} (policy: {normalizer.options.invalid_poles}): {counts}")


PROGRAM = Program(
    "Compute mel-scale linear prediction cepstra, and normalise their poles.",
    "<wav-rspecifier> <feats-wspecifier>",
    "--normalize=both --utt2spk=ark:utt2spk scp:wav.scp ark:feats.ark",
    [Mlpcc, PoleOptions, MlpccProgramOptions, ExtractionOptions],
    run,
    "Without --stats, the input's statistics are estimated from each utterance, or with --utt2spk from each speaker, "
    "in a first pass over the audio.",
)
