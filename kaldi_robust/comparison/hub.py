"""A speech recogniser of the `transformers` library, from the Hugging Face hub or from a folder."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.comparison.recognizer import Recognizer, as_bytes_read, describe_folder, files_to_decode
from kaldi_robust.dsp.resample import resample
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.errors import InputError, OptionError, warn
from kaldi_robust.io.files import read_audio

_WINDOW_SECONDS = 30  # Whisper's. A CTC model gets longer audio in such pieces too, which bounds its memory.
_USUAL_TOKENS = 1024  # for a model that states no limit
_PROMPT_TOKENS = 4
_LEAST_SECONDS_TO_HALVE = 4
_LOOP_CHARACTERS = 12
_WINDOWS_PER_SECOND = 10  # in the search for a pause at which to halve the audio


def _first_line(error: Exception) -> str:
    line, _, _ = str(error).strip().partition("\n")
    return f"{type(error).__name__}: {line}"


def _is_loop(text: str) -> bool:
    """Whether more than half of the text's short stretches repeat an earlier one."""
    stretches = [text[start : start + _LOOP_CHARACTERS] for start in range(len(text))]
    return 2 * len(set(stretches)) < len(stretches)


def _quietest_point(signal: Array, rate: int) -> int:
    """The sample at the centre of the quietest window that starts in the middle third of the signal."""
    window = rate // _WINDOWS_PER_SECOND
    starts = range(len(signal) // 3, 2 * len(signal) // 3, window // 2)
    quietest = min(starts, key=lambda start: float(signal[start : start + window].var()))
    return quietest + window // 2


def _length_recorder(lengths: list[int]) -> Callable[..., Any]:
    """A stopping criterion that never stops the search, but adds each length that it reaches to `lengths`."""

    def record(tokens: Any, *_: Any, **__: Any) -> Any:
        lengths.append(tokens.shape[1])
        return tokens[:, 0] < 0  # false for each hypothesis, as a tensor on the right device

    return record


class HubRecognizer(Recognizer):
    resumes = True

    def __init__(self, name: str, language: str) -> None:
        if missing := [package for package in ("torch", "transformers") if find_spec(package) is None]:
            raise OptionError(
                f"'{name}' is taken as a Hugging Face model, which needs {' and '.join(missing)}; "
                "run 'pip install torch transformers', or install this package with its extra [hub]"
            )
        self._name = name
        self._language = language
        self.title = name
        self.recipe = [name, language, describe_folder(Path(name))]

    @cached_property
    def _pipeline(self) -> Any:
        """The model, which is loaded only if something is left to decode. A model's own code is never run."""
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

    @property
    def _most_tokens(self) -> int:
        """The model's own limit, which is the only one: some scripts take ten times as many tokens as English does."""
        config = self._pipeline.model.config
        for name in ("max_target_positions", "max_position_embeddings"):
            if limit := getattr(config, name, None):
                return int(limit) - _PROMPT_TOKENS
        return _USUAL_TOKENS - _PROMPT_TOKENS

    def _settings(self, seconds: float, lengths: list[int]) -> dict[str, Any]:
        """The pipeline's keywords for audio of that duration.

        If such audio can be halved, the search will add each number of tokens that it reaches to `lengths`.
        """
        model = self._pipeline.model
        is_long = seconds > _WINDOW_SECONDS
        if not model.can_generate():
            return {"chunk_length_s": _WINDOW_SECONDS} if is_long else {}
        if not self._pipeline.type.startswith("seq2seq"):  # a transducer ends with its audio
            return {}
        search: dict[str, Any] = {"max_new_tokens": self._most_tokens, "num_beams": 1}
        if self._language and getattr(model.generation_config, "is_multilingual", False):
            search["language"] = self._language
        if _LEAST_SECONDS_TO_HALVE < seconds <= _WINDOW_SECONDS:
            search["stopping_criteria"] = [_length_recorder(lengths)]
        settings: dict[str, Any] = {"generate_kwargs": search}
        if is_long and model.config.model_type == "whisper":
            settings["return_timestamps"] = True
        return settings

    def _transcript(self, signal: Array, rate: int) -> str:
        """The text for samples within ±1.

        If the model has no room for all the text, the halves of the audio are decoded apart. A loop is left as it is.
        """
        lengths: list[int] = []
        settings = self._settings(len(signal) / rate, lengths)
        text = str(self._pipeline(signal, **settings)["text"])
        if max(lengths, default=0) < self._most_tokens or _is_loop(text):
            return text
        cut = _quietest_point(signal, rate)
        return f"{self._transcript(signal[:cut], rate)} {self._transcript(signal[cut:], rate)}"

    def decode(self, data: Path, work: Path, done: Container[str]) -> Iterator[tuple[str, str]]:
        model_rate = self._pipeline.feature_extractor.sampling_rate
        decoded_any = bool(done)
        failure = ""
        for key, path in files_to_decode(data, done).items():
            try:
                samples, rate = read_audio(path)
                resampled = samples if rate == model_rate else resample(samples, rate, model_rate)
                text = self._transcript(np.asarray(resampled, np.float32) / FULL_SCALE, model_rate)
            except (RuntimeError, ValueError) as error:
                failure = _first_line(error)
                warn(f"{self._name} cannot hear {key} ({failure})")
                continue
            decoded_any = True
            yield key, as_bytes_read(text)
        if failure and not decoded_any:
            raise InputError(f"it could hear no utterance ({failure})")
