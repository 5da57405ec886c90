"""Starting our own programs from elsewhere."""

from __future__ import annotations

import os
import sys
from pathlib import Path


def own_command(name: str) -> list[str]:
    """The words that run a program with this interpreter and this copy of the package, whatever PATH holds."""
    root = str(Path(__file__).resolve().parents[1])
    # The working folder leaves sys.path, or a recipe's own folders could shadow a module.
    checkout = [] if root in map(os.path.realpath, sys.path[1:]) else [root]
    code = (
        f"import sys; sys.path[:] = {checkout!a} + [path for path in sys.path if path]; "
        f"from kaldi_robust.programs import main; sys.exit(main({name!r}))"
    )
    return [sys.executable, "-c", code]
