"""What the tests of the recipes share."""

import subprocess
from pathlib import Path

from tests.support import KALDI_ROOT, ROOT, environment

AN4 = ROOT / "egs/an4"


def sh(script, status=0, **variables):
    """Run a script in the working folder and return all that it printed. A variable that is None is unset."""
    env = {name: value for name, value in {**environment(), **variables}.items() if value is not None}
    result = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", script],
        env=env,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=1800,
    )
    assert result.returncode == status and "Traceback" not in result.stdout, result.stdout
    return result.stdout


def link_recipe():
    """Make the working folder a recipe's."""
    for name in ("conf", "local", "robust", "path.sh"):
        Path(name).symlink_to(AN4 / name)
    for name in ("steps", "utils"):
        Path(name).symlink_to(Path(KALDI_ROOT) / "egs/wsj/s5" / name)


def table(path):
    return {key: " ".join(rest) for key, *rest in map(str.split, Path(path).read_text().splitlines())}
