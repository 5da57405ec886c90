"""A speech recogniser of the `transformers` library, from the Hugging Face hub or from a folder."""

from __future__ import annotations

from collections.abc import Container, Iterator
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.comparison.recognizer import Recognizer, as_bytes_read
from kaldi_robust.corpus.recipes import describe_files
from kaldi_robust.dsp.resample import resample
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.errors import InputError, OptionError, warn
from kaldi_robust.io.files import read_audio
from kaldi_robust.io.tables.maps import read_script

_WINDOW_SECONDS = 30  # Whisper's. A CTC model gets longer audio in such pieces too, which bounds its memory.
_USUAL_TOKENS, _PROMPT_TOKENS = 1024, 4
_LEAST_SECONDS, _LOOP_CHARACTERS = 4, 12


def _first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"


class HubRecognizer(Recognizer):
    resumes = prints_utf8 = True

    def __init__(self, name: str, language: str) -> None:
        if missing := [package for package in ("torch", "transformers") if find_spec(package) is None]:
            raise OptionError(
                f"'{name}' is taken as a Hugging Face model, which needs {' and '.join(missing)}; "
                "run 'pip install torch transformers', or install this package with its extra [hub]"
            )
        self.title = self._name = name
        self._language = language
        self.recipe = [name, language, describe_files(sorted(map(str, Path(name).rglob("*"))))]

    @cached_property
    def _pipeline(self) -> Any:
        """Loaded only if something is left to hear. A model's own code is never run."""
        import transformers

        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        try:
            pipeline = transformers.pipeline("automatic-speech-recognition", self._name, trust_remote_code=False)
        except Exception as error:
            raise InputError(
                f"'{self._name}' is no folder or Hugging Face model that loads ({_first_line(error)}); check its name"
            ) from None
        if pipeline.device.type == "cpu":  # where half precision is far slower
            pipeline.model.float()
        return pipeline

    def _settings(self, seconds: float) -> dict[str, Any]:
        """The only cap on tokens is the model's own: some scripts take ten times as many as English does."""
        model, is_long = self._pipeline.model, seconds > _WINDOW_SECONDS
        if not model.can_generate():
            return {"chunk_length_s": _WINDOW_SECONDS} if is_long else {}
        if not self._pipeline.type.startswith("seq2seq"):  # a transducer ends with its audio
            return {}
        generating: dict[str, Any] = {"max_new_tokens": self._most_tokens, "num_beams": 1}
        if self._language and getattr(model.generation_config, "is_multilingual", False):
            generating["language"] = self._language
        timed = {"return_timestamps": True} if is_long and model.config.model_type == "whisper" else {}
        return {"generate_kwargs": generating, **timed}

    @property
    def _most_tokens(self) -> int:
        config = self._pipeline.model.config
        limits = (getattr(config, name, None) for name in ("max_target_positions", "max_position_embeddings"))
        return int(next(filter(None, limits), _USUAL_TOKENS)) - _PROMPT_TOKENS

    def _transcript(self, signal: Array, rate: int) -> str:
        """If the model has no room for all of it, the halves are heard apart. A loop is left as it is."""
        settings, lengths = self._settings(seconds := len(signal) / rate), [0]

        def never(tokens: Any, *_: Any, **__: Any) -> Any:
            lengths.append(tokens.shape[1])
            return tokens[:, 0] < 0

        if "generate_kwargs" in settings and _LEAST_SECONDS < seconds <= _WINDOW_SECONDS:
            settings["generate_kwargs"]["stopping_criteria"] = [never]
        text = str(self._pipeline(signal, **settings)["text"])
        pieces = [text[n : n + _LOOP_CHARACTERS] for n in range(len(text))]
        if max(lengths) < self._most_tokens or 2 * len(set(pieces)) < len(pieces):
            return text
        step = rate // 10
        starts = range(len(signal) // 3, 2 * len(signal) // 3, step // 2)
        cut = min(starts, key=lambda start: float(signal[start : start + step].var())) + step // 2
        return f"{self._transcript(signal[:cut], rate)} {self._transcript(signal[cut:], rate)}"

    def hear(self, data: Path, work: Path, done: Container[str]) -> Iterator[tuple[str, str]]:
        wanted, heard, failure = self._pipeline.feature_extractor.sampling_rate, bool(done), ""
        for key, path in read_script(str(data / "wav.scp")).items():
            if key in done:
                continue
            try:
                samples, rate = read_audio(path)
                signal = np.asarray(samples if rate == wanted else resample(samples, rate, wanted), np.float32)
                text = self._transcript(signal / FULL_SCALE, wanted)
            except (RuntimeError, ValueError) as error:
                warn(f"{self._name} cannot hear {key} ({(failure := _first_line(error))})")
                continue
            heard = True
            yield key, as_bytes_read(text)
        if failure and not heard:
            raise InputError(f"it could hear no utterance ({failure})")
