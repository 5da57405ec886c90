"""What shell scripts need of a ledger. They run Kaldi's programs, write the results aside, and hand them over."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path

from kaldi_robust.corpus import lists
from kaldi_robust.corpus.data_dirs import publish
from kaldi_robust.corpus.drafts import Draft, digest_of, named_for_bytes
from kaldi_robust.corpus.features import ARCHIVES, keep_lost_features, tidy_archives
from kaldi_robust.corpus.ledger import Result
from kaldi_robust.corpus.output import Output
from kaldi_robust.corpus.recipes import describe_files, recipe_of
from kaldi_robust.io import forbidding
from kaldi_robust.io.specifiers import files_mentioned
from kaldi_robust.io.tables.matrices import read_array
from kaldi_robust.io.tables.reading import open_table

_NEW_ARCHIVES = f"{ARCHIVES}/.new"  # where a script's jobs write
_INDEXES = ("feats.scp", "cmvn.scp")
_DONE = ".done"  # by whose time the steps of a recipe that build on a directory see that it has changed
_CONFIG_OPTION = re.compile(r"config[= ]([^\s'\"]+)")


def recipe_of_command(words: Sequence[str], directories: Sequence[Path], tables: Sequence[Path]) -> str:
    """The recipe of a script's command.

    It changes with the words, with the files that they, their configs or the scp `tables` name, and with the lists of
    the data `directories`.
    """
    command = " ".join(words)
    files: list[str | Path] = [*words, *files_mentioned(command, loosely=True)]
    for config in filter(os.path.isfile, _CONFIG_OPTION.findall(command)):
        files += files_mentioned(os.fsdecode(Path(config).read_bytes()), loosely=True)
    for directory in filter(os.path.isdir, directories):
        files += [directory / name for name in [*lists.list_names(directory), *lists.OF_FEATURES, "wav.scp"]]
    for table in filter(os.path.isfile, tables):
        files += dict.fromkeys(open_table(f"scp:{table}", read_array).files())
    return recipe_of(list(words), describe_files(files))


def refuse_commands(directory: Path) -> None:
    """Raise if an scp file of a data directory holds a command, other than one that we write to read a file."""
    for table in sorted(directory.glob("*.scp")):
        forbidding.refuse_commands(f"scp:{table}", allow_file_lines=True)


def _with_final_archives(output: Output, name: str, lines: list[bytes]) -> tuple[list[bytes], list[Draft]]:
    """An index whose new archives are named for their bytes, and those archives."""
    archives: dict[bytes, Draft] = {}
    renamed = []
    for line in lines:
        key, place = line.split(None, 1)
        archive, _, offset = place.rpartition(b":")
        if archive not in archives:
            path = output.folder / _NEW_ARCHIVES / os.path.basename(os.fsdecode(archive))
            archives[archive] = named_for_bytes(path, f"{ARCHIVES}/{name.removesuffix('.scp')}", "ark")
        renamed.append(b"%s %s:%s" % (key, os.fsencode(output.folder / archives[archive].name), offset))
    return renamed, list(archives.values())


def _publish_data_dir(output: Output, task: str, recipe: str, files: Sequence[Path]) -> None:
    """Publish staged lists, with the archives that they point into.

    The task's result is the archives alone, so a list that a user edits afterwards is no reason to compute them again.
    """
    new = {path.name: lists.read_list(path) for path in files}
    drafts = []
    for name in new.keys() & _INDEXES:
        new[name], archives = _with_final_archives(output, name, new[name])
        drafts += archives
    names = sorted(draft.name for draft in drafts)
    output.commit(drafts, {task: Result("", [])})
    if "feats.scp" in new:
        keep_lost_features(output, {os.fsdecode(lists.key_of(line)) for line in new["feats.scp"]})
    publish(output, new)
    output.write({_DONE: [f"{recipe}\n".encode()]}, {task: Result(recipe, [*names, _DONE])})
    for name in new.keys() & _INDEXES:
        tidy_archives(output, f"{ARCHIVES}/{name.removesuffix('scp')}", set(names))


def publish_staged(output: Output, task: str, recipe: str, staged: Path) -> None:
    """Move the files of the folder `staged` into the output. They are a data directory if they include utt2spk."""
    files = [path for path in sorted(staged.iterdir()) if path.is_file()]
    if staged / "utt2spk" in files:
        _publish_data_dir(output, task, recipe, files)
        return
    names = [path.name for path in files]
    earlier = output.ledger.files_of(task)
    output.commit([Draft(path, path.name, digest_of(path)) for path in files], {task: Result(recipe, names)})
    output.discard(name for name in earlier if name not in names)
