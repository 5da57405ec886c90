"""Where a file goes that is in the way, and that is not ours to delete. No backup is ever written over."""

from __future__ import annotations

import filecmp
import os
import shutil
from itertools import count
from pathlib import Path

import kaldi_robust.signals as signals

BACKUP = ".backup"
"""The subfolder for backups. Kaldi's scripts use the same name."""


def back_up(folder: Path, name: str, keep: bool) -> Path:
    """Move a file below a folder to its backup, or with `keep` copy it. It returns where the file is then.

    The first backup of a file has its name, and later ones have a number after that.
    """
    path = folder / name
    first = folder / BACKUP / name
    first.parent.mkdir(parents=True, exist_ok=True)
    for number in count():
        place = first.with_name(f"{first.name}.{number}") if number else first
        if not os.path.lexists(place):
            break
        if not (path.is_symlink() or place.is_symlink()) and filecmp.cmp(path, place, shallow=False):
            if not keep:
                path.unlink()
            return place
    with signals.held():
        if keep:
            shutil.copy2(path, place, follow_symlinks=False)
        else:
            shutil.move(path, place)
    return place
