"""The commands that a user runs to adopt a front end."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.comparison.candidates import Candidate
from kaldi_robust.comparison.scripts import Pipeline, Places, Script, SourceDir, as_typed, own
from kaldi_robust.comparison.shell import quoted
from kaldi_robust.comparison.training import Training

Decoding = Callable[[Path, Path, bool], list[str]]
"""The last lines for a recipe. It takes the new data directory, a folder for a model, and `Script.with_deltas`."""

_UNSAFE_IN_NAME = re.compile(r"[^\w.+-]", re.ASCII)  # for Kaldi's scripts, and for a specifier


def _copy(source: Path | str, target: Path, *flags: str) -> Pipeline:
    name = str(source)
    return [own("kaldi-robust", "copy-data-dir", *flags, f"./{name}" if name.startswith("-") else name, target)]


def _indexed_archive(stem: Path) -> str:
    return f"ark,scp:{stem}.ark,{stem}.scp"


class Adoption(NamedTuple):
    """What the commands depend on, apart from the front end."""

    source: SourceDir
    """The user's own data directory."""
    training: Training | None = None
    decoding: Decoding | None = None
    """If this is given, features go into a new data directory, which a recipe can decode."""

    def _stem(self, candidate: Candidate) -> str:
        """The name of the new folders. Each set and front end has its own, so no run spoils what another made."""
        return _UNSAFE_IN_NAME.sub("_", f"{self.source.folder.resolve().name}_{candidate.name}")

    def _statistics(self, script: Script, folder: Path) -> list[Pipeline]:
        """The pipelines that make the script's statistics in `folder`."""
        lists = folder / "train"
        pipelines = []
        if self.training and any(each.needs_training_audio for each in script.statistics):
            limit = [f"--limit={self.training.limit}"] if self.training.limit else []
            pipelines.append(_copy(self.training.name, lists, *limit))
        elif script.statistics:
            pipelines.append([quoted("mkdir", "-p", folder)])
        return pipelines + [each.pipeline(lists, folder / each.name) for each in script.statistics]

    def _lines_of_script(self, candidate: Candidate, script: Script) -> list[str]:
        stem = self._stem(candidate)
        folder = Path("exp", stem)
        files = {each.name: folder / each.name for each in script.statistics}
        pipelines = self._statistics(script, folder)
        if not (script.makes_features and self.decoding):
            pipelines += script.pipelines(Places(self.source, files, folder, _indexed_archive(Path("enhanced"))))
            return list(map(as_typed, pipelines))
        copy = self.source._replace(folder=Path("data", stem), has_spk2utt=True)
        data = copy.folder
        pipelines.append(_copy(self.source.folder, data))
        pipelines += script.pipelines(Places(copy, files, data, _indexed_archive(data / "feats")))
        return [*map(as_typed, pipelines), *self.decoding(data, folder / "model", script.with_deltas)]

    def commands(self, candidate: Candidate) -> str:
        """The commands, one to a line. There are none for a function."""
        script = candidate.own_script
        if script is None:
            return candidate.command
        if candidate.script or (self.decoding and script.makes_features):
            return "\n".join(self._lines_of_script(candidate, script))
        stem = Path("feats" if script.makes_features else "enhanced")
        tables = f"scp:{self.source.folder / 'wav.scp'}", _indexed_archive(stem)
        return quoted(candidate.program, *candidate.flags_for(self.source), *tables)
