"""The option --dims: from the names of groups of dimensions to the columns that are corrected."""

from __future__ import annotations

import re

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.errors import OptionError
from kaldi_robust.papers.matching import MismatchError

_GROUP = re.compile(r"(?P<deltas>(?:delta-)*)(?P<part>energy|cepstra)")
_RANGE = re.compile(r"(?P<first>[0-9]{1,9})(?::(?P<last>[0-9]{1,9}))?")


def _span(word: str, statics: int, dim: int, energy_last: bool) -> tuple[int, int]:
    """The first and the last column that one word of --dims names."""
    name = word.strip()
    if name == "all":
        return 0, dim - 1
    if group := _GROUP.fullmatch(name):
        first = group["deltas"].count("delta-") * statics
        last = first + statics - 1
        if group["part"] == "energy":
            return (last, last) if energy_last else (first, first)
        return (first, last - 1) if energy_last else (first + 1, last)
    if columns := _RANGE.fullmatch(name):
        first = int(columns["first"])
        last = int(columns["last"] or first)
        if first <= last:
            return first, last
    raise OptionError(
        f"--dims cannot have '{word}'; list energy, cepstra, delta-energy, delta-cepstra, delta-delta-energy, "
        "delta-delta-cepstra, all, columns or rising ranges such as 1:12, with commas between"
    )


def chosen_columns(dims: str, statics: int, dim: int, *, energy_last: bool = False, of: str = "the features") -> Array:
    """A (dim,) mask of the columns that `dims` names. `of` says in an error what has `dim` columns."""
    mask = np.zeros(dim, bool)
    for word in dims.split(","):
        first, last = _span(word, statics, dim, energy_last)
        if last >= dim:
            raise MismatchError(
                f"--dims={word} reaches column {last}, but {of} have {dim} dimensions, of which {statics} "
                "are static; add deltas to them and to the statistics, or choose other dimensions"
            )
        mask[first : last + 1] = True
    return mask
