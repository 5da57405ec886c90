"""Kernels for narrower CPUs give the same results. Lanes are split over several registers there."""

import os

import pytest
from llvmlite.binding import get_host_cpu_features

from tests.support import assert_tables_close, read_table, run

CPUS = {"generic": {"NUMBA_CPU_NAME": "generic"}}
if get_host_cpu_features().get("avx2"):
    CPUS["haswell"] = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}


@pytest.mark.parametrize("cpu", CPUS)
@pytest.mark.parametrize(
    "words",
    [
        ("compute-mfcc-feats", "--sample-frequency=8000", "--allow-downsample"),
        ("compute-plp-feats", "--round-to-power-of-two=false"),
        ("compute-fbank-feats", "--ppdn=batch"),
        ("compute-mlpcc-feats", "--normalize=radius"),
    ],
)
def test_features_do_not_depend_on_the_cpu(data, cpu, words):
    run(*words, "scp:wav.scp", "ark:native.ark")
    run(*words, "scp:wav.scp", "ark:other.ark", env={**os.environ, **CPUS[cpu]})
    assert_tables_close(read_table("ark:other.ark"), read_table("ark:native.ark"), 2e-3)
