"""The time that a live stream takes for each chunk, beside kaldi-native-fbank's, and its memory over an hour.

The cost is against that of the same audio in one piece. It needs:

    pip install kaldi-native-fbank
"""

from __future__ import annotations

import os
import time
import timeit
from collections.abc import Callable
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np

import kaldi_robust as kr
from egs.benchmarks.harness import print_table
from egs.public_data import ANY_SPEECH, SENTENCE, require, script_parser

RATE = 16000
FBANK = kr.Fbank(num_mel_bins=80, dither=0)


class Native:
    """It takes a list faster than an array, and frames that have been read are dropped, as ours are."""

    def __init__(self) -> None:
        import kaldi_native_fbank as knf

        options = knf.FbankOptions()
        options.frame_opts.dither, options.mel_opts.num_bins = 0, 80
        self._online, self._taken = knf.OnlineFbank(options), 0

    def process(self, chunk: np.ndarray) -> np.ndarray:
        self._online.accept_waveform(RATE, chunk.tolist())
        frames = np.array([self._online.get_frame(i) for i in range(self._taken, self._online.num_frames_ready)])
        self._online.pop(len(frames))
        self._taken += len(frames)
        return frames


def whole_cost(make: Callable[[], Any], samples: np.ndarray) -> float:
    """The seconds for a second of audio, when a minute comes in one piece."""
    minute = np.resize(samples, 60 * RATE)
    return min(timeit.repeat(lambda: make().process(minute), number=1, repeat=4)) / 60


def chunk_times(makers: dict[str, Callable[[], Any]], chunks: list[np.ndarray]) -> dict[str, list[float]]:
    """The streams take turns of 200 chunks, so that a busy moment of the machine falls on them alike."""
    streams, times = {name: make() for name, make in makers.items()}, {name: [] for name in makers}
    for first in range(0, len(chunks), 200):
        for name, stream in streams.items():
            for chunk in chunks[first : first + 200]:
                start = time.perf_counter()
                stream.process(chunk)
                times[name].append(time.perf_counter() - start)
    return {name: values[200:] for name, values in times.items()}


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def main() -> None:
    parser = script_parser(__doc__, ANY_SPEECH, SENTENCE)
    parser.add_argument("audio", help="a file of speech at 16 kHz, which is repeated")
    parser.add_argument("--estimator", default="")
    arguments = parser.parse_args()
    require("kaldi_native_fbank")
    rows = []
    samples = kr.read_audio(arguments.audio)[0].astype(np.int16)
    makers = {
        "`kaldi-native-fbank`": Native,
        "`FeatureStream`": partial(kr.FeatureStream, FBANK),
        "`RobustStream`": partial(kr.RobustStream, FBANK, estimator=arguments.estimator),
        "`EnhanceStream`": partial(kr.EnhanceStream, RATE, estimator=arguments.estimator),
    }
    for milliseconds, count in ((10, 3200), (100, 1200)):
        chunks = list(np.resize(samples, (count, RATE * milliseconds // 1000)))
        for name, times in chunk_times(makers, chunks).items():
            share = 1000 * np.mean(times) / milliseconds
            cost, slow = share / whole_cost(makers[name], samples), 1e6 * np.percentile(times, 99)
            rows.append((name, milliseconds, f"{cost:.1f}", f"{1 / share:.0f}", f"{slow:.0f}"))
    print_table(("One stream", "Chunk, ms", "Cost", "Times real time", "99th percentile, µs"), rows)
    stream, sizes = makers["`RobustStream`"](), []
    for minutes in (1, 59):
        for chunk in islice(cycle(chunks), 600 * minutes):
            stream.process(chunk)
        sizes.append(resident_megabytes())
    print(f"From the first minute of a RobustStream to the end of an hour, memory grew by {sizes[1] - sizes[0]:.1f} MB")


if __name__ == "__main__":
    main()
