"""Finding Kaldi's own programs, for tests, benchmarks and experiments."""

from __future__ import annotations

import os
import shutil
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
MISSING = "Kaldi's programs are neither on PATH nor built in KALDI_ROOT"


def kaldi_folders() -> list[Path]:
    """Those of a built tree in KALDI_ROOT, or else the one on PATH, as from conda-forge. Empty without Kaldi."""
    root = os.environ.get("KALDI_ROOT")
    if root and Path(root, "src/featbin/copy-feats").exists():
        return sorted(Path(root).glob("src/*bin"))
    found = shutil.which("copy-feats")  # which we have no stand-in for
    if not found:
        return []
    folder = Path(found).parent
    return sorted(folder.parent.glob("*bin")) if folder.name == "featbin" else [folder]


def kaldi_program(name: str) -> Path | None:
    """Kaldi's own, even where ours of that name comes first on PATH."""
    return next((folder / name for folder in kaldi_folders() if (folder / name).exists()), None)
