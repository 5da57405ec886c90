"""kaldi-robust copy-data-dir."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.corpus import data_dirs
from kaldi_robust.corpus.ledger import COPY
from kaldi_robust.corpus.lists import lists_of_part
from kaldi_robust.corpus.reading import open_corpus
from kaldi_robust.corpus.sampling import spread_over_speakers
from kaldi_robust.options import Options, option


@dataclass(frozen=True, kw_only=True)
class CopyOptions(Options):
    limit: int = option(0, "Keep at most this many utterances, spread over the speakers; 0 for all", minimum=0)


def run(job: Job) -> None:
    source, target = job.arguments
    corpus = open_corpus(source, job.log.info)
    speakers = spread_over_speakers(corpus, job.options(CopyOptions).limit)
    with data_dirs.new_data_dir(target, COPY, source, corpus) as output:
        data_dirs.publish(output, lists_of_part(corpus, speakers))
    job.log.info(f"Wrote {len(speakers)} of {len(corpus.utterances)} utterances to {target}")


PROGRAM = Program(
    summary="Write the lists of a corpus, or of a sample of it, as a data directory without features.",
    arguments="<data-dir-or-folder-or-file> <new-data-dir>",
    example="--limit=1000 data/train data/train_1k",
    option_sets=[CopyOptions],
    run=run,
    details="The audio stays where it is. The lists are sorted as Kaldi wants them, and utt2spk and spk2utt are made "
    "if they are missing. The same corpus always gives the same sample.",
)
