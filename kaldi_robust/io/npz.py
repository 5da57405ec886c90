"""NumPy's archives of plain arrays. `np.load` would allocate whatever a header claims, so they are read here."""

from __future__ import annotations

import io
import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Mapping

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError

_MOST_ARRAYS = 1024
_DAMAGE = (zipfile.BadZipFile, zlib.error, tokenize.TokenError, Warning)
_MISUSE = (ValueError, TypeError, SyntaxError, EOFError, OSError, RuntimeError, OverflowError, LookupError)


def _array(data: bytes) -> Array:
    """The array in the bytes of an .npy file, without a copy."""
    file = io.BytesIO(data)
    if np.lib.format.read_magic(file) != (1, 0):
        raise ValueError("its header is too long")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        shape, by_columns, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype.kind not in "fiu":
        raise ValueError("it does not hold plain numbers")
    if math.prod(shape) * dtype.itemsize != len(data) - file.tell():
        raise ValueError("its size is not what its header says")
    return np.frombuffer(data, dtype, offset=file.tell()).reshape(shape, order="F" if by_columns else "C")


def _check_members(members: list[zipfile.ZipInfo], most_bytes: int) -> None:
    if len(members) > _MOST_ARRAYS or sum(member.file_size for member in members) > most_bytes:
        raise InputError(f"it unpacks to over {most_bytes >> 20} MB, or to over {_MOST_ARRAYS} arrays")
    for member in members:
        if not member.filename.endswith(".npy"):
            raise InputError(f"it holds {member.filename!r:.60}, which is not a NumPy array")


def read_npz(data: bytes, most_bytes: int) -> dict[str, Array]:
    """The read-only arrays of an .npz file, which may unpack to that many bytes. Nothing is unpickled."""
    if not data.startswith(b"PK"):
        raise InputError("it is not an .npz archive")
    arrays = {}
    place = "the archive"
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            _check_members(members, most_bytes)
            for member in members:
                place = f"the array {member.filename!r:.60}"
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise ValueError("NumPy does not compress in that way")
                with archive.open(member) as file:
                    arrays[member.filename.removesuffix(".npy")] = _array(file.read(member.file_size))
    except InputError:
        raise
    except (*_DAMAGE, *_MISUSE) as error:
        raise InputError(f"{place} cannot be read ({error!s:.100})") from None
    return arrays


def npz_bytes(arrays: Mapping[str, Array]) -> bytes:
    """An archive that `np.load` reads too. The same arrays always give the same bytes."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                np.lib.format.write_array(member, array, (1, 0), allow_pickle=False)
    return file.getvalue()
