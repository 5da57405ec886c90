"""Many live calls on one core, at 20 ms a chunk, beside two other denoisers."""

from __future__ import annotations

import multiprocessing
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import kaldi_robust as kr
from egs.benchmarks.denoisers import DENOISERS, INSTALLING, require_denoisers
from egs.benchmarks.harness import print_table
from egs.benchmarks.streams import FBANK, RATE, resident_megabytes, whole_cost
from egs.public_data import ANY_SPEECH, SENTENCE, script_parser

CHUNK = RATE // 50
WEIGHED = 500  # streams, so that pages that were resident already count for little
MOST_SAMPLES = 10 * RATE  # sending more to a process would leave it freed memory, which streams then take unseen


def one_by_one(streams: list[Any], chunks: Any) -> list[Any]:
    return [stream.process(chunk) for stream, chunk in zip(streams, chunks, strict=True)]


def measured(make: Callable[[], Any], advance: Callable[..., Any], samples: np.ndarray, calls: int, rounds: int) -> Any:
    """The seconds of each round, and the kilobytes of a stream."""

    def running(count: int) -> list[Any]:
        streams = [make() for _ in range(count)]
        for _ in range(5):
            advance(streams, [samples[:CHUNK]] * count)
        return streams

    groups, before, times = [running(calls)], resident_megabytes(), []
    groups += [running(calls) for _ in range(WEIGHED // calls + 1)]
    kilobytes = 1024 * (resident_megabytes() - before) / calls / len(groups[1:])
    for chunks in np.resize(samples, (calls, rounds, CHUNK)).transpose(1, 0, 2):
        start = time.perf_counter()
        advance(groups[0], list(chunks))
        times.append(time.perf_counter() - start)
    return np.array(times), kilobytes


def main() -> None:
    parser = script_parser(f"{__doc__}\n\n{INSTALLING}", ANY_SPEECH, SENTENCE)
    parser.add_argument("audio", help="a file of speech at 16 kHz, which is repeated")
    parser.add_argument("--calls", type=int, default=100)
    parser.add_argument("--estimator", default="")
    arguments = parser.parse_args()
    require_denoisers()
    samples = kr.read_audio(arguments.audio)[0][:MOST_SAMPLES].astype(np.int16)
    audio = partial(kr.EnhanceStream, RATE, estimator=arguments.estimator)
    features = partial(kr.RobustStream, FBANK, estimator=arguments.estimator)
    cases = {
        "`EnhanceStream`, by `process_streams`": (audio, kr.process_streams, 500),
        "`EnhanceStream`, one by one": (audio, one_by_one, 200),
        "`RobustStream`, by `process_streams`": (features, kr.process_streams, 500),
        **{name: (kind, one_by_one, 100) for name, kind in DENOISERS.items()},
    }
    rows = []
    for name, (make, advance, rounds) in cases.items():
        with multiprocessing.get_context("spawn").Pool(1) as pool:  # a new process has no freed memory to reuse
            times, kilobytes = pool.apply(measured, (make, advance, samples, arguments.calls, rounds))
        share = times.mean() / arguments.calls / (CHUNK / RATE)
        cost = f"{share / whole_cost(make, samples):.2f}" if name not in DENOISERS else ""
        rows.append((name, cost, f"{1 / share:.0f}", f"{1000 * np.percentile(times, 99):.1f}", f"{kilobytes:.0f}"))
    header = "Cost", "Calls on a core", "99th percentile of a round, ms", "KB for each call"
    print_table((f"{arguments.calls} calls", *header), rows)


if __name__ == "__main__":
    main()
