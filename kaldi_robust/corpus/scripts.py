"""What shell scripts need of a ledger. They run Kaldi's programs, write the results aside, and hand them over."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from kaldi_robust.corpus import lists
from kaldi_robust.corpus.data_dirs import publish
from kaldi_robust.corpus.drafts import Draft, digest_of, named_for_bytes
from kaldi_robust.corpus.features import ARCHIVES, keep_lost_features, tidy_archives
from kaldi_robust.corpus.ledger import Result
from kaldi_robust.corpus.output import Output
from kaldi_robust.corpus.recipes import describe_files, recipe_of
from kaldi_robust.errors import InputError
from kaldi_robust.io.file_lines import file_in_line
from kaldi_robust.io.pipes import NO_PIPES
from kaldi_robust.io.sources import is_command
from kaldi_robust.io.specifiers import split_range
from kaldi_robust.io.tables.reading import files_read
from kaldi_robust.io.text import read_lines

_NEW_ARCHIVES = f"{ARCHIVES}/.new"  # where a script's jobs write
_INDEXES = ("feats.scp", "cmvn.scp")
_DONE = ".done"  # by whose time the steps of a recipe that build on a directory see that it has changed


def _named_files(command: str) -> Iterator[str]:
    """The words that may name files, bare or as in --option=ark:FILE, and those of the configs among them."""
    configs = filter(os.path.isfile, re.findall(r"config[= ]([^\s'\"]+)", command))
    for text in [command, *(os.fsdecode(Path(config).read_bytes()) for config in configs)]:
        yield from re.split(r"[\s=:'\"]+", text)


def _listed_files(table: Path) -> Iterator[str]:
    return iter(dict.fromkeys(path for line in read_lines(table) for path in files_read(line.rest())))


def recipe_of_command(words: Sequence[str], directories: Sequence[Path], tables: Sequence[Path]) -> str:
    """It changes with the words, the files that they or the scp `tables` name, and the lists of those directories."""
    files: list[str | Path] = [*words, *_named_files(" ".join(words))]
    for directory in filter(os.path.isdir, directories):
        files += [directory / name for name in [*lists.list_names(directory), *lists.OF_FEATURES, "wav.scp"]]
    for table in filter(os.path.isfile, tables):
        files += _listed_files(table)
    return recipe_of(list(words), describe_files(files))


def refuse_commands(directory: Path) -> None:
    """Kaldi's programs do not know that they are forbidden. A line that we write for a file only reads it."""
    for table in sorted(directory.glob("*.scp")):
        for line in read_lines(table):
            place = line.rest()
            if is_command(split_range(place)[0]) and not file_in_line(place):
                raise InputError(f"{NO_PIPES} forbids the command in {line.place}")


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
    """Its result is the archives alone, so a list that a user edits afterwards is no reason to compute them again."""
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
    earlier = output.ledger.results.get(task, Result("", [])).files
    output.commit([Draft(path, path.name, digest_of(path)) for path in files], {task: Result(recipe, names)})
    output.discard(name for name in earlier if name not in names)
