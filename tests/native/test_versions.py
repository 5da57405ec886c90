"""Kernels lean on the internals of numba and llvmlite, so pip must install no release that the tests have not met."""

import configparser
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from kaldi_robust.native.kernel import TESTED_NUMBA
from tests.support import ROOT


def minor_release(version):
    return Version(version).release[:2]


def next_minor_release(version):
    major, minor = minor_release(version)
    return Version(f"{major}.{minor + 1}")


def allowed_versions(name, requirements):
    (specifier,) = [each.specifier for each in map(Requirement, requirements) if each.name == name]
    return specifier


def upper_bounds(specifier):
    return [Version(clause.version) for clause in specifier if clause.operator == "<"]


def our_requirements():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    return setup["options"]["install_requires"].strip().splitlines()


def test_pip_may_install_the_tested_numba_and_no_later_one():
    allowed = allowed_versions("numba", our_requirements())
    assert TESTED_NUMBA in allowed
    assert upper_bounds(allowed) == [next_minor_release(TESTED_NUMBA)], "change setup.cfg and TESTED_NUMBA together"


def test_the_installed_numba_is_the_tested_one():
    installed = metadata.version("numba")
    assert allowed_versions("numba", our_requirements()).contains(installed, prereleases=True), (
        f"setup.cfg does not allow numba {installed}; if all other tests pass, raise its bound and TESTED_NUMBA"
    )
    if minor_release(installed) < minor_release(TESTED_NUMBA):
        pytest.skip(f"numba {installed} is installed, so this run does not test the newest allowed, {TESTED_NUMBA}")
    assert minor_release(installed) == minor_release(TESTED_NUMBA)


def test_numba_allows_no_later_llvmlite_than_the_installed_one():
    """That is why setup.cfg has no upper bound of its own for llvmlite."""
    allowed = allowed_versions("llvmlite", metadata.requires("numba"))
    assert upper_bounds(allowed) == [next_minor_release(metadata.version("llvmlite"))]
