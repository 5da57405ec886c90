"""Each adapter beside the library that it stands in for, in a PyTorch DataLoader with one worker."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import lhotse
import soundfile
import torch
import torchaudio.compliance.kaldi
import transformers

import kaldi_robust as kr
from egs.benchmarks.harness import argument_parser, print_table
from kaldi_robust.adapters import lhotse as our_lhotse
from kaldi_robust.adapters import torchaudio as our_torchaudio

Extract = Callable[[Any], Any]


def pairs() -> dict[str, tuple[Extract, Extract]]:
    """Theirs and ours, on an array within ±1."""
    whisper, theirs, ours = transformers.WhisperFeatureExtractor(), lhotse.Fbank(), our_lhotse.Fbank()

    def tensors(function: Any, **options: Any) -> Extract:
        return lambda x: function(torch.from_numpy(x)[None], **options)

    libraries = torchaudio.compliance.kaldi, our_torchaudio
    return {
        "Lhotse `Fbank`": (lambda x: theirs.extract(x, 16000), lambda x: ours.extract(x, 16000)),
        "torchaudio `fbank`, 80 bins": tuple(tensors(library.fbank, num_mel_bins=80) for library in libraries),
        "torchaudio `mfcc`": tuple(tensors(library.mfcc) for library in libraries),
        "`WhisperFeatureExtractor`": (
            lambda x: whisper(x, sampling_rate=16000).input_features[0],
            lambda x: kr.whisper_log_mel(x, full_scale=1),
        ),
    }


def epoch_seconds(paths: list[str], extract: Extract) -> float:
    """Reading, features, padding and the way back from the worker."""

    def collate(batch: list[str]) -> Any:
        feats = [torch.as_tensor(extract(soundfile.read(path, dtype="float32")[0])) for path in batch]
        return torch.nn.utils.rnn.pad_sequence(feats, batch_first=True)

    collate(paths[:1])
    start = time.perf_counter()
    for _ in torch.utils.data.DataLoader(paths, 16, num_workers=1, collate_fn=collate, multiprocessing_context="fork"):
        pass
    return time.perf_counter() - start


def main() -> None:
    arguments = argument_parser(__doc__, hours=0).parse_args()
    paths = [line.split(None, 1)[1] for line in Path(arguments.wav_scp).read_text().splitlines()]
    torch.set_num_threads(1)
    rows = []
    for name, both in pairs().items():
        theirs, ours = map(
            min, zip(*([epoch_seconds(paths, f) for f in both] for _ in range(arguments.rounds)), strict=True)
        )
        rows.append((name, f"{theirs:.2f}", f"{ours:.2f}", f"{theirs / ours:.1f}"))
    print_table((f"{len(paths)} utterances", "Theirs, s", "Ours, s", "Ratio"), rows)


if __name__ == "__main__":
    main()
