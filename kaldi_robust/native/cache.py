"""The on-disk cache of machine code.

An entry is `<kernel>-<key>/<checksum>.so`, which ctypes loads, or `.o` on a machine without a linker,
which llvmlite loads. The key covers the source, the compiler's version and the CPU, since the nodes of a
cluster share home directories. The checksum keeps a damaged file from being executed. Entries appear by
renaming, so concurrent jobs need no lock.
"""

from __future__ import annotations

import ctypes
import os
import platform
import sys
import zlib
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from itertools import takewhile
from pathlib import Path

from kaldi_robust.digest import blake2b

_CPU_OVERRIDES = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX")
_COMPILER_FILES = ("lanes.py", "lowering.py", "compiler.py")

_engines: list[object] = []  # an engine owns the code that it loaded


def cache_root() -> Path:
    """The folder in which entries are kept."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("KALDI_ROBUST_CACHE") or os.path.join(base, "kaldi-robust"))


@cache
def _cpu() -> str:
    """The instruction set as Linux reports it. Elsewhere, an entry serves one host only."""
    with suppress(OSError), open("/proc/cpuinfo") as info:
        for line in takewhile(str.strip, info):
            if line.startswith(("flags", "Features")):
                return line
    return platform.node()


def register_lanes() -> int:
    """The floats that one vector register holds on the CPU that kernels are compiled for, but at least 8."""
    overridden = any(name in os.environ for name in _CPU_OVERRIDES)
    return 16 if " avx512f" in _cpu() and not overridden else 8


@cache
def _toolchain() -> bytes:
    """All that shapes machine code besides a kernel's own source, found without importing numba."""
    facts = [sys.platform, platform.machine(), _cpu()]
    facts += [os.environ.get(name, "?") for name in (*_CPU_OVERRIDES, "NUMBA_OPT")]
    files = [Path(__file__).with_name(name) for name in _COMPILER_FILES]
    for package in ("numba", "llvmlite"):
        spec = find_spec(package)
        if spec and spec.origin:
            files.append(Path(spec.origin).with_name("_version.py"))
    return b"\0".join([repr(facts).encode(), *map(Path.read_bytes, files)])


def entry_for(name: str, sources: Iterable[bytes]) -> Path:
    """The folder that holds, or will hold, the code compiled from `sources` for this machine."""
    key = blake2b(b"\0".join([_toolchain(), *sources]), digest_size=12).hexdigest()
    return cache_root() / f"{name}-{key}"


def _checksum(code: bytes) -> str:
    return f"{zlib.crc32(code):08x}"


def _load_object(code: bytes, symbol: str) -> int:
    """The address of a function in an object file, or 0 if the file lacks it."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_default_triple().create_target_machine()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return int(engine.get_function_address(symbol))


def load(entry: Path, symbol: str) -> int | None:
    """The address of the cached function, or None if the entry has no intact file that loads."""
    with suppress(OSError):
        libraries_first = sorted(entry.iterdir(), key=lambda path: path.suffix != ".so")
        for path in libraries_first:
            with suppress(Exception):  # an llvmlite that has changed can fail in any way
                code = path.read_bytes()
                if path.stem != _checksum(code):
                    continue
                if path.suffix == ".o":
                    return _load_object(code, symbol) or None
                library = ctypes.CDLL(str(path))
                return ctypes.cast(getattr(library, symbol), ctypes.c_void_p).value
    return None


def store(entry: Path, code: bytes) -> None:
    """Keep object code, and a shared library of it if this machine can link one."""
    import subprocess
    import tempfile

    entry.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=entry.parent, prefix=".partial-") as scratch:
        unlinked = Path(scratch, "kernel.o")
        library = Path(scratch, "kernel.so")
        unlinked.write_bytes(code)
        with suppress(OSError, subprocess.CalledProcessError):
            link = ["cc", "-shared", "-o", str(library), str(unlinked), "-lm"]
            subprocess.run(link, check=True, stdin=subprocess.DEVNULL, capture_output=True)
            library.replace(entry / f"{_checksum(library.read_bytes())}.so")
        # The object file stays as well: a home directory mounted noexec cannot serve libraries.
        unlinked.replace(entry / f"{_checksum(code)}.o")
