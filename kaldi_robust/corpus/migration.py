"""What we wrote before there was a ledger, as far as its marks tell.

They tell who made a folder, but mostly not whether a file has been changed since. So such a file becomes ours only when
we would write the same bytes, and otherwise goes to a backup.
"""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from kaldi_robust.corpus.drafts import digest_of, stamp_of
from kaldi_robust.corpus.ledger import AUDIO, COMPARE, ENHANCE, RECORDING, SCRIPTS, SEGMENT, UNPROVEN, Ledger, Result
from kaldi_robust.corpus.reading import Corpus
from kaldi_robust.digest import blake2b
from kaldi_robust.errors import InputError
from kaldi_robust.io.text import read_lines

_MARK = ".kaldi-robust"  # it named the lists that were written, if a program got that far
_LISTING_STAMPS = ".make-feats/listed"


def earlier_makers(folder: Path) -> list[str]:
    """The makers that the folder's marks leave possible."""
    if (folder / ".compare").exists():
        return [COMPARE]
    if not (folder / _MARK).is_file():
        return []
    if lists := (folder / _MARK).read_bytes().split():
        return [SEGMENT if lists[:2] == [b"wav.scp", b"reco2dur"] else ENHANCE]
    if (folder / ".unfinished").exists():
        return [ENHANCE]
    if (folder / ".jobs").exists() or (folder / "tree").exists():
        return [SCRIPTS]
    return [SEGMENT, ENHANCE, SCRIPTS]


def take_up(folder: Path, ledger: Ledger) -> None:
    """Enter the audio that each recording has there, which keeps its name if it is made again with the same bytes."""
    makers = earlier_makers(folder)
    if makers not in ([SEGMENT], [ENHANCE]):
        return
    files = defaultdict[str, list[str]](list)
    with suppress(InputError):
        for line in read_lines(folder / "wav.scp"):
            name = f"{AUDIO}/{os.path.basename(line.rest())}"
            if re.search(r"[0-9a-f]{16}\.(wav|flac)$", name) and os.path.isfile(folder / name):
                key = re.sub(r"-ch\d+$", "", line.key()) if makers == [SEGMENT] else line.key()
                files[key].append(name)
                ledger.stamps[name] = [UNPROVEN]
            else:
                files.setdefault(line.key(), [])
    ledger.results.update({RECORDING + key: Result("", names) for key, names in files.items()})


def take_up_listing(folder: Path, ledger: Ledger, source: str, names: Iterable[str]) -> bool:
    """Enter the lists that make-feats wrote for the audio in `source`, and say whether wav.scp is one of them."""
    if not (folder / _LISTING_STAMPS).is_file():
        return False
    marks = (folder / _LISTING_STAMPS).read_bytes().split()
    unchanged = []
    for name in names:
        path = folder / name
        if path.is_file():
            facts = os.fsencode(source), name.encode(), path.read_bytes()
            if sha256(b"\0".join(facts)).hexdigest().encode() in marks:
                ledger.stamps[name] = [stamp_of(path, digest_of(path))]
                unchanged.append(name)
    return "wav.scp" in unchanged


def earlier_identity(pure_noise: bool, corpora: Iterable[Corpus]) -> str:
    """What an adapted estimator recorded of its recordings, when that rested on the times of their files."""
    facts = [b"%d" % pure_noise]
    for corpus in corpora:
        part = corpus.part(sorted(corpus.utterances))
        facts += [line.data for line in (part.segments or {}).values()]
        for name in part.recordings:
            statuses = map(os.stat, filter(os.path.isfile, part.files_of(name)))
            marks = (b" %d %d %d" % (each.st_ino, each.st_size, each.st_mtime_ns) for each in statuses)
            facts.append(part.spelling_of(name) + b"".join(marks))
    return blake2b(b"\n".join(facts), digest_size=16).hexdigest()
