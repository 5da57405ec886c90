"""`kaldi-robust adapt`, for the program and for Python."""

from __future__ import annotations

import os
import time
from importlib.util import find_spec
from pathlib import Path

from kaldi_robust.corpus.backups import back_up
from kaldi_robust.corpus.finding import Note
from kaldi_robust.errors import OptionError, OutputError, warn, writing
from kaldi_robust.estimator.training.adaptation.options import AdaptOptions
from kaldi_robust.estimator.weights import EstimatorName, Weights, file_of, load_weights
from kaldi_robust.io.sinks import is_file_output
from kaldi_robust.io.staging import has_content
from kaldi_robust.options import keywords

_LEAST_GAIN = 0.03


def _at_output(path: str, options: AdaptOptions) -> Weights | None:
    """The estimator that is there. Nothing else is written over, and no fault waits until the time is spent."""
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


def adapt_to(path: str, options: AdaptOptions, note: Note) -> dict[str, float]:
    deadline = time.monotonic() + 60 * options.minutes
    if find_spec("torch") is None:
        raise OptionError("this needs PyTorch; run 'pip install torch', or install this package with its extra [train]")
    from kaldi_robust.corpus.material import gather
    from kaldi_robust.estimator.training.adaptation.learning import learn
    from kaldi_robust.estimator.training.trainer import using_threads

    start, earlier = load_weights(options.estimator), _at_output(path, options)
    material = gather(options, start, note)
    if material.narrow_speech:
        warn("the speech has only the telephone's band, so use the result only on such audio")
    record = earlier.notes.get("adapted") if earlier else None
    record = record if isinstance(record, dict) else {}
    if record.get("start") == start.fingerprint and record.get("recordings") in material.identities:
        note(f"Going on from the {record['steps']} steps in {path}")
    elif earlier:
        file = Path(path).resolve()
        with writing(file.parent):
            place = back_up(file.parent, file.name, keep=True)
        warn(f"{path} was made from other recordings or weights, and will be replaced; its backup is {place}")
        earlier = None
    with using_threads(options.num_threads):
        before, after = learn(start, earlier, material, path, deadline, note)
    for name, old, new in zip(("your noise", "other conditions"), before, after, strict=True):
        note(f"On held-out audio in {name}, the error went from {old:.3f} to {new:.3f} ({new / old - 1:+.0%})")
    if after.own > (1 - _LEAST_GAIN) * before.own:
        warn("next to nothing was gained; the estimator may know this noise already, or else try more --minutes")
    return {
        "noise_before": before.own,
        "noise_after": after.own,
        "general_before": before.general,
        "general_after": after.general,
        "noise_seconds": float(material.origin["noise_seconds"]),
        "speech_seconds": float(material.origin["speech_seconds"]),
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
    return adapt_to(os.fspath(path), AdaptOptions(**keywords(AdaptOptions, locals())), lambda _: None)
