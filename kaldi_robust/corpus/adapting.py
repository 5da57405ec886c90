"""`kaldi-robust adapt`, for the program and for Python."""

from __future__ import annotations

import os
import time
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kaldi_robust.corpus.backups import back_up
from kaldi_robust.corpus.finding import Note
from kaldi_robust.errors import OptionError, OutputError, warn, writing
from kaldi_robust.estimator.training.adaptation.options import AdaptOptions
from kaldi_robust.estimator.weights import EstimatorName, Weights, file_of, load_weights
from kaldi_robust.io.sinks import is_file_output
from kaldi_robust.io.staging import has_content
from kaldi_robust.options import keywords

if TYPE_CHECKING:
    from kaldi_robust.corpus.material import Recordings

_LEAST_GAIN = 0.03  # of the error; less is not worth the time


def _at_output(path: str, options: AdaptOptions) -> Weights | None:
    """The estimator that is already at the output, if any.

    Nothing else is written over, and no fault waits until the time is spent.
    """
    if not is_file_output(path) or os.path.isdir(path) or file_of(path) != path:
        raise OptionError(f"'{path}' cannot be given as --estimator later; name a file, such as factory.npz")
    if not os.access(os.path.dirname(os.path.realpath(path)), os.W_OK):
        raise OutputError(f"the folder of {path} is missing or cannot be written; name another")
    if not has_content(path):
        return None
    if os.path.samefile(path, file_of(options.estimator)):
        raise OptionError(f"{path} is also the input; to go on with it, repeat the command that made it")
    try:
        return load_weights(path)
    except OptionError:
        raise OptionError(f"{path} exists and is no estimator; name another file, or delete it") from None


def _record_of(weights: Weights) -> dict[str, Any]:
    """What an estimator's file says of its adaptation, if it has had one."""
    record = weights.notes.get("adapted")
    return record if isinstance(record, dict) else {}


def _can_go_on(earlier: Weights, start: Weights, recordings: Recordings) -> bool:
    """Whether the `earlier` weights were adapted from the same start, and with the same recordings."""
    record = _record_of(earlier)
    return record.get("start") == start.fingerprint and recordings.have_identity(record.get("recordings"))


def _set_aside(path: str) -> None:
    file = Path(path).resolve()
    with writing(file.parent):
        place = back_up(file.parent, file.name, keep=True)
    warn(f"{path} was made from other recordings or weights, and will be replaced; its backup is {place}")


def adapt_to(path: str, options: AdaptOptions, note: Note) -> dict[str, float]:
    """Write the adapted estimator to `path`, and return the figures that `adapt` describes."""
    deadline = time.monotonic() + 60 * options.minutes
    if find_spec("torch") is None:
        raise OptionError("this needs PyTorch; run 'pip install torch', or install this package with its extra [train]")
    from kaldi_robust.corpus.material import Recordings
    from kaldi_robust.estimator.training.adaptation.learning import learn
    from kaldi_robust.estimator.training.adaptation.material import Material
    from kaldi_robust.estimator.training.machine import using_threads

    start = load_weights(options.estimator)
    earlier = _at_output(path, options)
    recordings = Recordings(options, note)
    rooms = recordings.rooms()
    noise = recordings.noise(start)
    speech = recordings.speech()
    material = Material.of(noise, speech, rooms)
    if material.narrow_speech:
        warn("the speech has only the telephone's band, so use the result only on such audio")

    if earlier and _can_go_on(earlier, start, recordings):
        note(f"Going on from the {_record_of(earlier)['steps']} steps in {path}")
    elif earlier:
        _set_aside(path)
        earlier = None

    # The file records this of its origin, which has no audio and no paths.
    amounts = {"noise_seconds": round(noise.seconds, 1), "speech_seconds": round(speech.seconds, 1)}
    origin: dict[str, str | float] = {
        "start": start.fingerprint,
        "recordings": recordings.identity,
        **amounts,
        "rooms": sum(len(bank.names) for bank in rooms),
    }
    with using_threads(options.num_threads):
        before, after = learn(start, material, path, earlier=earlier, origin=origin, deadline=deadline, note=note)

    for name, old, new in zip(("your noise", "other conditions"), before, after, strict=True):
        note(f"On held-out audio in {name}, the error went from {old:.3f} to {new:.3f} ({new / old - 1:+.0%})")
    if after.own > (1 - _LEAST_GAIN) * before.own:
        warn("next to nothing was gained; the estimator may know this noise already, or else try more --minutes")
    return {
        "noise_before": before.own,
        "noise_after": after.own,
        "general_before": before.general,
        "general_after": after.general,
        **amounts,
    }


def adapt(
    path: EstimatorName,
    *,
    noise: str | os.PathLike[str],
    speech: str | os.PathLike[str],
    rooms: str | os.PathLike[str] = AdaptOptions.rooms,
    pure_noise: bool = AdaptOptions.pure_noise,
    minutes: float = AdaptOptions.minutes,
    num_threads: int = AdaptOptions.num_threads,
    estimator: EstimatorName = AdaptOptions.estimator,
) -> dict[str, float]:
    """Teach an estimator a noise, and write it to `path`, which any `estimator=` then takes. It needs PyTorch.

    `noise`, `speech` and `rooms` each name a file, a folder or a data directory. The keywords are the options of
    `kaldi-robust adapt`. The result has the errors on held-out audio as `noise_before`, `noise_after`,
    `general_before` and `general_after`, and the audio that was used as `noise_seconds` and `speech_seconds`.

    >>> figures = kr.adapt("factory.npz", noise="factory", speech="read", minutes=0.5)
    >>> figures["noise_after"] < figures["noise_before"]
    True
    """
    options = AdaptOptions(**keywords(AdaptOptions, locals()))
    return adapt_to(os.fspath(path), options, note=lambda _: None)
