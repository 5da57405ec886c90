"""An estimator's file, and the names of the built-in ones.

The file is an .npz archive. It has the `version` of the format, a `header` of JSON in UTF-8 with the description and
notes on the training, and a half-precision matrix for each of the description's arrays.
"""

from __future__ import annotations

import json
import os
import stat
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.digest import blake2b
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.estimator import version1
from kaldi_robust.estimator.description import MOST_WEIGHTS, Description
from kaldi_robust.estimator.network import build_network
from kaldi_robust.io.npz import npz_bytes, read_npz
from kaldi_robust.io.sinks import open_output
from kaldi_robust.models.causal import CausalNetwork

VERSION = 2
BUILTIN = ("v1", "v2")
"""The last is the default. A name that has been released keeps its weights for good."""

_FOLDER = Path(__file__).with_name("data")
_MOST_BYTES = 4 * MOST_WEIGHTS + (3 << 20)
_LARGEST_WEIGHT = float(np.finfo(np.float16).max)

EstimatorName = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Weights:
    """A trained estimator."""

    description: Description
    arrays: Mapping[str, Array]
    notes: Mapping[str, Any] = field(default_factory=dict)
    """Where the weights came from. Nothing in them changes a result."""

    def __post_init__(self) -> None:
        for name, shape in self.description.arrays.items():
            if name not in self.arrays:
                raise InputError(f"the array '{name}' is missing")
            if self.arrays[name].shape != shape:
                raise InputError(f"the array '{name}' has the shape {self.arrays[name].shape}, not {shape}")
            if not np.abs(self.arrays[name], dtype=np.float64).max() <= _LARGEST_WEIGHT:
                raise InputError(f"the array '{name}' holds NaN, infinity or values over {_LARGEST_WEIGHT:g}")

    @cached_property
    def network(self) -> CausalNetwork:
        return build_network(self.description, self.arrays)

    @cached_property
    def fingerprint(self) -> str:
        """The same for any two that give the same results."""
        digest = blake2b(json.dumps(self.description.to_json()).encode(), digest_size=16)
        for name in self.description.arrays:
            digest.update(self.arrays[name].astype("<f4").tobytes())
        return digest.hexdigest()

    def __reduce__(self) -> tuple[Any, ...]:
        """A built-in estimator goes by its name, so that copies of a stream share it again."""
        name = builtin_name(self)
        if name:
            return load_weights, (name,)
        return Weights, (self.description, dict(self.arrays), dict(self.notes))

    def __deepcopy__(self, _: object) -> Weights:
        return self

    def save(self, path: EstimatorName) -> None:
        """Write the file, whole or not at all."""
        header = json.dumps({"description": self.description.to_json(), "notes": self.notes}).encode()
        arrays = {name: self.arrays[name].astype("<f2") for name in self.description.arrays}
        with open_output(os.fspath(path)) as sink:
            sink.write(npz_bytes({"version": np.array(VERSION), "header": np.frombuffer(header, np.uint8), **arrays}))


def parse_weights(data: bytes) -> Weights:
    """The estimator in the bytes of a file of any version."""
    arrays = read_npz(data, _MOST_BYTES)
    version = arrays.get("version", np.zeros(0))
    if version.shape or version.dtype.kind == "f" or version < 1:
        raise InputError("it has no version, so it is some other archive")
    if version > VERSION:
        raise InputError(
            f"it has format version {version}, but this release reads up to {VERSION}; upgrade kaldi-robust"
        )
    try:
        if version == 1:
            notes = {"minutes": float(arrays["minutes"].item())}
            return Weights(version1.DESCRIPTION, version1.migrated(arrays), notes)
        header = json.loads(arrays["header"].tobytes())
        description = Description.from_json(header["description"])
        return Weights(description, {name: arrays[name] for name in description.arrays}, dict(header["notes"]))
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{error} is missing") from None
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"its header or its arrays are damaged ({error!s:.100})") from None


@lru_cache(maxsize=8)
def _read(path: str, identity: tuple[int, ...]) -> Weights:
    """`identity` changes with the file, and serves only the cache."""
    with open(path, "rb") as file:
        return parse_weights(file.read(_MOST_BYTES))


def file_of(name: EstimatorName) -> str:
    """The path behind a value of --estimator. Write ./v1 for a file of that name."""
    if not isinstance(name, (str, os.PathLike)):
        raise OptionError(f"--estimator takes {', '.join(BUILTIN)} or the path of a file, not {name!r:.40}")
    name = name or BUILTIN[-1]
    return str(_FOLDER / f"{name}.npz") if name in BUILTIN else os.fspath(name)


def load_weights(name: EstimatorName = "") -> Weights:
    """A built-in estimator, or that of a file. All who ask for the same one share it, until the file changes."""
    path = file_of(name)
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise InputError("it is not a plain file")
        if status.st_size > _MOST_BYTES:
            raise InputError(f"it is larger than {_MOST_BYTES >> 20} MB")
        return _read(path, (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise OptionError(
            f"cannot use '{path}' as an estimator: {cause}. Give {', '.join(BUILTIN)}, or a file that training wrote"
        ) from None


def builtin_name(weights: Weights) -> str:
    """The name under which these are built in, or an empty string."""
    return next((name for name in reversed(BUILTIN) if load_weights(name).fingerprint == weights.fingerprint), "")
