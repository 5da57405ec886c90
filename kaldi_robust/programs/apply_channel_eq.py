"""apply-channel-eq."""

from __future__ import annotations

from dataclasses import asdict, dataclass

from kaldi_robust.arrays import Array
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.errors import warn
from kaldi_robust.io.files import load_stats
from kaldi_robust.io.specifiers import one_file
from kaldi_robust.io.tables.maps import read_utt2spk
from kaldi_robust.io.tables.matrices import read_matrix, write_array
from kaldi_robust.options import Options, option
from kaldi_robust.papers.channel.equalize import ChannelEq, ChannelEqOptions
from kaldi_robust.papers.channel.stats import SilenceStats
from kaldi_robust.programs.shared.feature_input import FeatureInput, as_fatal, mismatches_reported, warn_of_few_frames

MAX_SPEAKERS = 256
"""How many estimates are kept at once. Speakers may take turns, yet memory does not grow with the corpus."""


@dataclass(frozen=True, kw_only=True)
class SpeakerOptions(Options):
    utt2spk: str = option("", "Rspecifier of each utterance's speaker, over whose utterances the estimate accumulates")


class _Speakers:
    """The equalisers of the speakers who spoke last."""

    def __init__(self, pattern: ChannelEq) -> None:
        self._pattern = pattern
        self._recent: dict[str, ChannelEq] = {}
        self._forgotten: set[str] = set()

    def __getitem__(self, speaker: str) -> ChannelEq:
        if speaker in self._forgotten:
            self._forgotten.remove(speaker)
            warn(f"{MAX_SPEAKERS} others spoke since {speaker}, whose estimate starts anew; sort the input by speaker")
        equalizer = self._recent.pop(speaker) if speaker in self._recent else self._pattern.fresh()
        self._recent[speaker] = equalizer  # at the end, so that the first entry is the one unused for longest
        if len(self._recent) > MAX_SPEAKERS:
            oldest = next(iter(self._recent))
            del self._recent[oldest]
            self._forgotten.add(oldest)
        return equalizer


@mismatches_reported()
def run(job: Job) -> None:
    options = job.options(ChannelEqOptions)
    utt2spk = job.options(SpeakerOptions).utt2spk
    stats, feats_rspecifier, feats_wspecifier = job.arguments
    silence = load_stats(job.input(one_file(stats, "the silence statistics")), SilenceStats)
    equalizer = ChannelEq(silence, **asdict(options))
    speaker_of = read_utt2spk(job.input(utt2spk)) if utt2spk else None
    speakers = _Speakers(equalizer)
    prepare = FeatureInput()
    if silence.frames is not None:
        warn_of_few_frames(job, silence.frames, stats)

    def equalize(key: str, matrix: Array) -> Array:
        if speaker_of is None:
            line = equalizer
            line.reset()
        else:
            line = speakers[speaker_of[key]]
        with as_fatal(key):
            return line(prepare(key, matrix))

    table = job.table(feats_rspecifier, read_matrix)
    job.writer(feats_wspecifier, write_array).write_all(job.map(table, equalize))


PROGRAM = Program(
    summary="Remove a change of microphone or line, by comparing silence with the model's.",
    arguments="<silence-stats> <feats-rspecifier> <feats-wspecifier>",
    example="--utt2spk=ark:utt2spk silence.stats scp:feats.scp ark:-",
    option_sets=[ChannelEqOptions, SpeakerOptions],
    run=run,
    details="It is for a model that was trained without mean normalisation. The statistics come from "
    "gmm-silence-stats or compute-silence-stats. The features are cepstra or a filter bank, and may come with or "
    "without deltas.",
)
