"""A speech recogniser of the `transformers` library, from the Hugging Face hub or from a folder."""

from __future__ import annotations

from collections.abc import Container, Iterator
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_robust.compare.recognizer import Recognizer
from kaldi_robust.dsp.resample import resample
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.errors import InputError, OptionError, warn
from kaldi_robust.io.corpus import describe_files
from kaldi_robust.io.files import read_audio
from kaldi_robust.io.tables.maps import read_script

_WINDOW_SECONDS = 30  # Whisper's. A CTC model gets longer audio in such pieces too, which bounds its memory.
_LEAST_TOKENS, _TOKENS_PER_SECOND, _MOST_TOKENS = 16, 12, 440  # so that a model that loops in noise comes to an end


def _first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"


class HubRecognizer(Recognizer):
    resumes = True

    def __init__(self, name: str, language: str) -> None:
        if missing := [package for package in ("torch", "transformers") if find_spec(package) is None]:
            raise OptionError(
                f"'{name}' is taken as a Hugging Face model, which needs {' and '.join(missing)}; "
                "run 'pip install torch transformers', or install this package with its extra [hub]"
            )
        self._name, self._language = name, language
        self.recipe = [name, language, describe_files(sorted(map(str, Path(name).glob("*"))))]

    @cached_property
    def _pipeline(self) -> Any:
        """Loaded only if something is left to hear. A model's own code is never run."""
        import transformers

        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        try:
            return transformers.pipeline("automatic-speech-recognition", self._name, trust_remote_code=False)
        except Exception as error:
            raise InputError(
                f"'{self._name}' is no folder or Hugging Face model that loads ({_first_line(error)}); check its name"
            ) from None

    def _settings(self, seconds: float) -> dict[str, Any]:
        model, is_long = self._pipeline.model, seconds > _WINDOW_SECONDS
        if not model.can_generate():
            return {"chunk_length_s": _WINDOW_SECONDS} if is_long else {}
        tokens = min(_LEAST_TOKENS + int(_TOKENS_PER_SECOND * seconds), _MOST_TOKENS)
        generating: dict[str, Any] = {"max_new_tokens": tokens, "num_beams": 1}
        if self._language and getattr(model.generation_config, "is_multilingual", False):
            generating["language"] = self._language
        timed = {"return_timestamps": True} if is_long and model.config.model_type == "whisper" else {}
        return {"generate_kwargs": generating, **timed}

    def hear(self, data: Path, work: Path, done: Container[str]) -> Iterator[tuple[str, str]]:
        wanted, heard, failure = self._pipeline.feature_extractor.sampling_rate, bool(done), ""
        for key, path in read_script(str(data / "wav.scp")).items():
            if key in done:
                continue
            try:
                samples, rate = read_audio(path)
                signal = np.asarray(samples if rate == wanted else resample(samples, rate, wanted), np.float32)
                text = self._pipeline(signal / FULL_SCALE, **self._settings(len(samples) / rate))["text"]
            except (RuntimeError, ValueError) as error:
                warn(f"{self._name} cannot hear {key} ({(failure := _first_line(error))})")
                continue
            heard = True
            yield key, " ".join(text.split())
        if failure and not heard:
            raise InputError(f"it could hear no utterance ({failure})")
