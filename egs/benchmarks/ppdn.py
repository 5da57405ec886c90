"""apply-ppdn against a plain NumPy reading of the equations, and the memory of the online form on a long pipe.

It needs no further package.
"""

from __future__ import annotations

import shlex
import sys
import tempfile
from itertools import cycle
from pathlib import Path

import kaldiio
import numpy as np
import soundfile

from egs.benchmarks.harness import (
    Command,
    argument_parser,
    compare,
    listed_files,
    measure,
    ours,
    print_table,
    repeat_corpus,
)

RATE = 16000


def plain(form: str, wav_scp: str, archive: str) -> None:
    """The baseline, which is the oracle of the tests. This script runs it as a process of its own."""
    from kaldi_robust.papers.ppdn.audio import ppdn_normalizer
    from tests.papers.ppdn.plain_ppdn import Chain, batch_weights, online_weights

    clean = ppdn_normalizer(RATE, online=form == "online").clean_ratios
    with kaldiio.WriteHelper(f"ark:{archive}") as write:
        for key, path in listed_files(Path(wav_scp)).items():
            chain = Chain(soundfile.read(path, dtype="int16")[0], RATE)
            weights = online_weights(chain.powers, clean)[0] if form == "online" else batch_weights(chain.powers, clean)
            write(key, (RATE, np.rint(chain.resynthesise(weights)).clip(-32768, 32767).astype(np.int16)))


def commands(form: str, wav_scp: Path, folder: Path) -> dict[str, Command | None]:
    return {
        "ours": ours("apply-ppdn", f"--online={form == 'online'}", f"scp:{wav_scp}", f"ark:{folder / 'ours'}"),
        "plain": [sys.executable, "-m", __spec__.name, "--plain", form, wav_scp, folder / "plain"],
    }


def speed(wav_scp: Path, hours: float, folder: Path, rounds: int) -> None:
    seconds, rows = repeat_corpus(wav_scp, hours * 3600, folder / "wav.scp"), []
    for form in ("batch", "online"):
        mine, theirs = compare(commands(form, folder / "wav.scp", folder), rounds).values()
        pairs = zip(*(kaldiio.load_ark(str(folder / name)) for name in ("ours", "plain")), strict=True)
        difference = max(np.abs(a.astype(int) - b).max() for (_, (_, a)), (_, (_, b)) in pairs)
        if difference > 1:
            sys.exit(f"the {form} outputs differ by {difference}, which is more than rounding")
        speeds = f"{seconds / mine.cpu:.0f}", f"{seconds / theirs.cpu:.0f}"
        rows.append((form, *speeds, f"{theirs.cpu / mine.cpu:.1f}", difference))
    print(f"{seconds:.0f} s of audio\n")
    print_table(("Form", "Ours, times real time", "Plain NumPy, times real time", "Ratio", "Largest difference"), rows)


def long_recordings(wav_scp: Path, folder: Path, rounds: int) -> None:
    paths = list(listed_files(wav_scp).values())
    recording, rows = folder / "long.wav", []
    costs = compare({"one": ours("apply-ppdn", paths[0], "-"), "numpy": [sys.executable, "-c", "import numpy"]}, rounds)
    rows += [("one utterance", costs["one"]), ('python -c "import numpy"', costs["numpy"])]
    for minutes in (1, 60):
        with soundfile.SoundFile(recording, "w", RATE, 1, "PCM_16") as file:
            for path in cycle(paths):
                file.write(soundfile.read(path, dtype="int16")[0])
                if file.frames >= minutes * 60 * RATE:
                    break
        online = shlex.join(map(str, ours("apply-ppdn", "--online", "-", "-")))
        rows.append((f"online, {minutes} min on a pipe", measure(["sh", "-c", f'cat "$0" | {online}', recording])))
    rows.append(("batch, 60 min in one file", measure(ours("apply-ppdn", recording, "-"))))
    print_table(("Process", "CPU s", "Peak MB"), [(name, f"{c.cpu:.2f}", f"{c.megabytes:.0f}") for name, c in rows])


def main() -> None:
    arguments = argument_parser(__doc__, hours=0.5).parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        speed(arguments.wav_scp, arguments.hours, Path(scratch), arguments.rounds)
        long_recordings(arguments.wav_scp, Path(scratch), arguments.rounds)


if __name__ == "__main__":
    plain(*sys.argv[2:]) if sys.argv[1:2] == ["--plain"] else main()
