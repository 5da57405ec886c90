"""gmm-silence-stats."""

from __future__ import annotations

import re
from dataclasses import dataclass

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.errors import OptionError
from kaldi_robust.io.files import save_stats
from kaldi_robust.io.models import read_model
from kaldi_robust.io.specifiers import one_file
from kaldi_robust.options import flag, option
from kaldi_robust.papers.channel.stats import SilenceStats
from kaldi_robust.programs.shared.silence import SilenceStatsOptions


@dataclass(frozen=True, kw_only=True)
class ModelSilenceOptions(SilenceStatsOptions):
    silence_phones: str = option("1", "Ids of the silence phones with colons between, as in lang/phones/silence.csl")
    states: str = option("", "HMM states of --silence-phones to use, from 0, with colons between; by default all")


def _integers(name: str, text: str) -> list[int]:
    if not re.fullmatch(r"[0-9]{1,9}(:[0-9]{1,9})*", text):
        raise OptionError(
            f"{flag(name)}={text} is not allowed: it takes whole numbers with colons between, as in 1:2:3"
        )
    return [int(word) for word in text.split(":")]


def run(job: Job) -> None:
    options = job.options(ModelSilenceOptions)
    phones = _integers("silence_phones", options.silence_phones)
    states = _integers("states", options.states) if options.states else None
    model = job.input(job.arguments[0])
    output = job.output(one_file(job.arguments[1], "the silence statistics"))
    stats = SilenceStats.of_model(read_model(model), phones, states, options.static_dim)
    save_stats(output, stats, binary=options.binary)
    job.log.info(f"Wrote silence of {stats.dim} dimensions, {stats.static_dim} static, with energy {stats.mean[0]:.4g}")


PROGRAM = Program(
    summary="Take the mean and variance of silence from a GMM-HMM, for apply-channel-eq.",
    arguments="<model> <silence-stats>",
    example="--silence-phones=1:2:3:4:5 exp/tri1/final.mdl silence.stats",
    option_sets=[ModelSilenceOptions],
    run=run,
    details="The file also keeps a small summary of the other phones, by which apply-channel-eq chooses alpha.",
)
