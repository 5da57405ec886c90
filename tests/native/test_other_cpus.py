"""Kernels for narrower CPUs give the same results. Lanes are split over several registers there."""

import os
import re

import llvmlite.binding as llvm
import numpy as np
import pytest
from llvmlite.binding import get_host_cpu_features

import kaldi_robust as kr
from kaldi_robust.dsp.spectrum import Framer, short_time_spectra
from kaldi_robust.estimator import running
from kaldi_robust.features import mel_kernel
from kaldi_robust.features.mel_kernel import MelFeatures
from kaldi_robust.native.compiler import compile_function
from tests.support import assert_tables_close, read_table, run, speech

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


@pytest.mark.parametrize("width", [1, 8, 16])
def test_the_width_of_a_block_changes_no_feature(width):
    mfcc, framer = kr.Mfcc(num_ceps=20), Framer(kr.Mfcc())
    reader = MelFeatures(mfcc.frame_reader().plan, mfcc.frame_reader().mel)
    reader._width = width
    framer.add(speech(), last=True)
    expected = mfcc.from_runs(short_time_spectra(speech(), mfcc), 118)
    np.testing.assert_allclose(reader(framer), expected, atol=2e-4)


@pytest.mark.parametrize("kernel", [mel_kernel._kernel(8), running._estimate])
def test_kernels_compile_for_arm_with_neon(kernel):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        target = llvm.Target.from_triple("aarch64-unknown-linux-gnu")
    except RuntimeError:
        pytest.skip("this llvmlite cannot compile for ARM")
    code = compile_function(kernel.function, kernel.parameters, kernel._groups, kernel.width).inspect_llvm()
    portable = re.sub(r'^target .*|"(target-cpu|target-features|tune-cpu)"="[^"]*"', "", code, flags=re.MULTILINE)
    assembly = target.create_target_machine(features="+neon").emit_assembly(llvm.parse_assembly(portable))
    assert re.search(r"fmla\s+v\d+\.4s", assembly)
