"""Extractors on audio that arrives in chunks."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.signal import as_chunk
from kaldi_robust.dsp.spectrum import Framer
from kaldi_robust.errors import OptionError
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.features.pncc import Pncc
from kaldi_robust.streams import Stream


def check_streamable(extractor: object) -> None:
    """Refuse an extractor whose frames depend on the whole utterance."""
    if isinstance(extractor, Pncc):
        raise OptionError("Pncc cannot stream, since its running mean starts from the whole utterance's mean power")
    if not isinstance(extractor, Extractor):
        raise OptionError(f"a stream takes an extractor, such as Mfcc() or Fbank(), not {extractor!r}")
    if extractor.subtract_mean:
        raise OptionError("--subtract-mean needs the whole utterance, so it cannot be live; normalise the frames after")


class FeatureStream(Stream):
    """An extractor on one channel of audio that arrives in chunks of any size, at its `sample_frequency`.

    What `process` and `finish` return, stacked, is the (frames, dim) float32 result of the extractor on the whole.
    `full_scale` and `key` are as in a call of the extractor. A frame is returned as soon as its last sample is in.

    >>> stream = kr.FeatureStream(kr.Fbank(num_mel_bins=80))
    >>> stream.process(samples[:1600]).shape, stream.process(samples[1600:]).shape, stream.finish().shape
    ((8, 80), (190, 80), (0, 80))
    """

    def __init__(self, extractor: Extractor, *, full_scale: float | None = None, key: str = "") -> None:
        check_streamable(extractor)
        self._extractor = extractor
        self._full_scale = full_scale
        self._start(key)

    def _start(self, key: str) -> None:
        self._framer = Framer(self._extractor, key, self._extractor.packed_spectra)

    def __getstate__(self) -> dict[str, object]:
        """The reader holds machine code and its addresses, so a copy gets one of its own."""
        return {name: value for name, value in vars(self).items() if name != "_read"}

    @cached_property
    def _read(self) -> Callable[[Framer], Array]:
        return self._extractor.frame_reader(live=True)

    def _checked(self, chunk: ArrayLike) -> Array:
        return as_chunk(chunk, self._full_scale)

    def _step(self, chunk: Array) -> Array:
        self._framer.add(chunk, False)
        return self._read(self._framer)

    def _end(self) -> Array:
        self._framer.add(np.empty(0, np.float32), True)
        return self._read(self._framer)

    def process(self, samples: ArrayLike) -> Array:
        """Take more samples, and return the frames that are ready. A chunk that is refused changes nothing."""
        return self._process(samples)

    def restart(self, key: str = "") -> None:
        """Start the next utterance of the same source. Frames that `finish` has not returned are dropped."""
        super().restart()
        self._start(key)
