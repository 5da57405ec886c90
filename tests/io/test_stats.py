"""Statistics files. Those in tests/formats were written by releases, and must open in every later one."""

from pathlib import Path

import numpy as np
import pytest

import kaldi_robust as kr
from tests.support import ROOT


@pytest.mark.parametrize("binary", [True, False])
def test_a_round_trip_is_exact(binary):
    stats = kr.HeqStats.estimate(np.random.default_rng(0).standard_normal((999, 4)))
    kr.save_stats("s", stats, binary=binary)
    loaded = kr.load_stats("s", kr.HeqStats)
    assert loaded.count == 999
    np.testing.assert_array_equal(loaded.ranks, stats.ranks)
    np.testing.assert_array_equal(loaded.quantiles, stats.quantiles)


@pytest.mark.parametrize("name", ["heq-1.bin", "heq-1.txt"])
def test_version_1_opens(name):
    stats = kr.load_stats(ROOT / "tests/formats" / name, kr.HeqStats)
    assert (stats.count, stats.quantiles.tolist()) == (3, [[1, 2, 4], [-1, 0, 0.5]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 9', "version 9, but this release reads up to 2"),
        ('"heq"', '"poles"', "'poles' statistics, but 'heq'"),
        ('"ranks"', '"other"', "lack 'ranks'"),
        ("1 2 4", "1 5 4", "do not rise"),
        ("1 2 4", "1 2 nan", "NaN"),
        ("{", "", "header"),
        ("<Robust", "<Other", "instead of kaldi-robust statistics"),
    ],
)
def test_foreign_or_damaged_files_are_refused(old, new, message):
    Path("s").write_text((ROOT / "tests/formats/heq-1.txt").read_text().replace(old, new))
    with pytest.raises(kr.InputError, match=message):
        kr.load_stats("s", kr.HeqStats)
