"""compute-mlpcc-feats."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from kaldi_robust.arrays import Array
from kaldi_robust.cli.command_line import GivenOptions
from kaldi_robust.cli.log import Log
from kaldi_robust.cli.speakers import MapReader
from kaldi_robust.cli.statistics import stats_by_utterance
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.errors import InputError, InputWarning, OptionError
from kaldi_robust.features.deltas import add_deltas
from kaldi_robust.io.files import load_stats
from kaldi_robust.io.specifiers import one_file
from kaldi_robust.options import Options, option
from kaldi_robust.papers.poles.feats import normalizer_for
from kaldi_robust.papers.poles.mapping import FAULTS, PoleMap
from kaldi_robust.papers.poles.mlpcc import Mlpcc
from kaldi_robust.papers.poles.normalize import PoleNormalizer, PoleOptions
from kaldi_robust.papers.poles.stats import PoleStats, utterance_stats
from kaldi_robust.programs.shared.feature_kind import FeatureKind, feature_program
from kaldi_robust.programs.shared.utterances import ExtractionOptions, Features, Utterances


@dataclass(frozen=True, kw_only=True)
class MlpccProgramOptions(Options):
    clean_stats: str = option("", "Global pole statistics of the training speech; by default, built-in ones")
    stats: str = option("", "Pole statistics of the input, as a file or an rspecifier; by default, they are estimated")
    utt2spk: str = option("", "Rspecifier of each utterance's speaker, to normalise by speaker")
    add_deltas: bool = option(False, "Append deltas and double deltas, as add-deltas does by default")


def _speaker_stats(utterances: Utterances, extractor: Mlpcc, speaker_of: Mapping[str, str]) -> dict[str, PoleStats]:
    """Return the statistics of each speaker who has audio that can be read."""
    totals: dict[str, PoleStats] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # the second pass reports whatever is wrong
        signal_of = utterances.options.whole_signal_source(utterances.loop, extractor)
        for key, load in utterances.open_audio():
            with suppress(InputError):
                audio = load()
                speaker = speaker_of[key]
                stats = utterance_stats(extractor, signal_of(audio), key)
                totals[speaker] = totals[speaker].merge(stats) if speaker in totals else stats
    return totals


def _maps_from_first_pass(
    utterances: Utterances, normalizer: PoleNormalizer, utt2spk: MapReader[str]
) -> Callable[[str], PoleMap]:
    """Read the audio once for each speaker's statistics, which spares holding a speaker's audio."""
    if not utterances.can_be_read_twice():
        raise OptionError(
            "--utt2spk without --stats reads the audio twice, which a stream does not allow; "
            "name a file or a command, or give --stats from compute-pole-stats --spk2utt"
        )
    speaker_of = utt2spk()
    totals = _speaker_stats(utterances, normalizer.extractor, speaker_of)

    @lru_cache(maxsize=1)
    def map_of(speaker: str) -> PoleMap:
        if speaker not in totals:
            raise InputError(f"the first pass could read no audio of {speaker}; check that it can be read twice")
        return normalizer.map_for(totals[speaker])

    return lambda key: map_of(speaker_of[key])


def _pole_maps(
    utterances: Utterances, normalizer: PoleNormalizer, options: MlpccProgramOptions
) -> Callable[[str], PoleMap | None]:
    """Return the function from an utterance's key to its map. A map of None leaves the estimate to the utterance."""
    loop = utterances.loop
    if not normalizer.options.needs_stats:
        if options.stats or options.clean_stats:
            loop.log.warning("The statistics are not used; choose a --normalize that needs them, or leave them out")
    elif options.stats:
        return stats_by_utterance(loop, options.stats, PoleStats, utterances.utt2spk, normalizer.map_for)
    elif utterances.utt2spk:
        return _maps_from_first_pass(utterances, normalizer, utterances.utt2spk)
    return lambda _: None


def _then_log_faults(features: Features, normalizer: PoleNormalizer, log: Log) -> Features:
    yield from features
    if normalizer.frames:
        counts = ", ".join(f"{fault}: {count}" for fault, count in zip(FAULTS, normalizer.faults, strict=True))
        log.info(f"Invalid frames among {normalizer.frames} (policy: {normalizer.options.invalid_poles}): {counts}")


def compute(given: GivenOptions, utterances: Utterances) -> Features:
    options = given.options(MlpccProgramOptions)
    extractor = given.options(Mlpcc)
    one_file(options.clean_stats, "--clean-stats", "give compute-pole-stats a plain file name")
    clean = load_stats(utterances.loop.input(options.clean_stats), PoleStats) if options.clean_stats else None
    normalizer = normalizer_for(extractor, given.options(PoleOptions), clean)
    map_for = _pole_maps(utterances, normalizer, options)

    def normalized(key: str, signal: Signal) -> Array:
        feats = normalizer(signal[:], key, map_for(key))
        return add_deltas(feats) if options.add_deltas else feats

    return _then_log_faults(utterances.each_alone(normalized, extractor), normalizer, utterances.loop.log)


FEATURES = FeatureKind(
    name="mlpcc",
    compute=compute,
    option_sets=[Mlpcc, PoleOptions, MlpccProgramOptions, ExtractionOptions],
    default_frame_shift=Mlpcc.frame_shift,
    file_options=["clean_stats", "stats", "utt2spk"],
    speaker_map="utt2spk",
)
PROGRAM = feature_program(
    FEATURES,
    "Compute mel-scale linear prediction cepstra, and normalise their poles.",
    example="--normalize=both --utt2spk=ark:utt2spk scp:wav.scp ark:feats.ark",
    details="Without --stats, the input's statistics are estimated from each utterance, or with --utt2spk from each "
    "speaker, in a first pass over the audio.",
)
