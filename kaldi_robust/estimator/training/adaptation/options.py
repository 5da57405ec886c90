"""The options of `kaldi-robust adapt`."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.errors import OptionError
from kaldi_robust.estimator.options import EstimatorOptions
from kaldi_robust.options import option


@dataclass(frozen=True, kw_only=True)
class AdaptOptions(EstimatorOptions):
    noise: str = option("", "Recordings of the noise: a file, a folder or a data directory. They may hold speech")
    speech: str = option("", "Clean speech, about half an hour or more: a file, a folder or a data directory")
    rooms: str = option("", "Measured impulse responses of your rooms, if you have any")
    pure_noise: bool = option(False, "Use all of --noise and not only its pauses, as for music with song or a crowd")
    minutes: float = option(10.0, "The time to take, reading included", above=0)
    num_threads: int = option(0, "Cores to use; 0 uses all that the process is given", minimum=0, maximum=1024)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.noise and self.speech):
            raise OptionError("give recordings of the noise as --noise, and any clean speech as --speech")
