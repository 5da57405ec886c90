"""Dognin and El-Jaroudi: the band-pass warp's searches, lists and rivals, and warps before a neural model."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path

import kaldi_robust as kr
from egs.experiments.papers.bench import AUDIO, MFCC, PLAIN, YARDSTICK, Bench, Row, main
from egs.experiments.papers.oracle import Speaker
from egs.experiments.warping.speakers import BPT, load_set
from egs.experiments.yardstick.score import shell
from kaldi_robust.dsp.warping import WARP_TYPES

SETS = ["clean", "children"]
PAPER = "--search=paper --jacobian=false"
LIST_SIZES = {"1-best": 1, "100-best": 100}


def first_pass(bench: Bench, name: str) -> Path:
    """Lattices of the unwarped speech, wide enough for the longest list."""
    lattices = bench.work / f"{name}.lat"
    recognizer = bench.recognizer(YARDSTICK)
    if not lattices.exists():
        script = f"""
            {PLAIN} >{lattices}.mfcc
            compute-cmvn-stats --spk2utt=ark:{{data}}/spk2utt ark:{lattices}.mfcc ark:- |
              apply-cmvn --utt2spk=ark:{{data}}/utt2spk ark:- ark:{lattices}.mfcc ark:- | add-deltas ark:- ark:- |
              gmm-latgen-faster --acoustic-scale=0.0625 --max-active=2000 --beam=14 --lattice-beam=12 \\
                {recognizer.file} {recognizer.graph}/HCLG.fst ark:- ark:{lattices}.part
            rm {lattices}.mfcc
            mv {lattices}.part {lattices}
        """
        shell(script.replace("{data}", str(bench.data(name))))
    return lattices


def hypotheses(bench: Bench, name: str, size: int) -> str:
    """The rspecifier of each utterance's best alignments."""
    nbest = f"lattice-to-nbest --acoustic-scale=0.0625 --n={size} ark:{first_pass(bench, name)} ark:-"
    return f"ark:{nbest} | nbest-to-linear ark:- ark:- |"


def warped(bench: Bench, name: str, against: str, options: str = "", kind: str = "bpt") -> tuple[float, float]:
    """The word error rate after one warp for each speaker, and the estimate's gain in log-likelihood per frame.

    `against` is UBM or one of LIST_SIZES.
    """

    def estimate() -> tuple[str, float]:
        model = bench.recognizer(YARDSTICK).file
        data = bench.data(name)
        flags = f"--use-energy=false --warp-type={kind} {options} --spk2utt=ark:{data}/spk2utt"
        if against == "UBM":
            command = f"gmm-global-est-warp {flags} {model.with_suffix('.dubm')} scp:{data}/wav.scp"
        else:
            alignments = hypotheses(bench, name, LIST_SIZES[against])
            command = f"gmm-est-warp {flags} {model} scp:{data}/wav.scp '{alignments}'"
        warps = bench.work / re.sub(r"[^\w.]+", "-", f"warps {name} {against} {kind} {options}")
        log = shell(f"{command} ark,t:{warps} 2>&1 | tee {warps}.log >&2; cat {warps}.log").decode()
        return str(warps), float(re.findall(r"Overall gain in log-likelihood is (\S+)", log)[0])

    warps, gain = bench.stored(("warps", name, against, options, kind), estimate)
    warping = f"--warp-type={kind} --warp-map=ark:{warps} --utt2spk=ark:{{data}}/utt2spk"
    return bench.rate(YARDSTICK, f"{MFCC} {warping} {AUDIO} ark:-", name), gain


def rate_and_gain(bench: Bench, name: str, against: str, options: str) -> str:
    """The results of `warped` as one cell of a table."""
    rate, gain = warped(bench, name, against, options)
    return f"{rate:.1f} ({gain:.2f})"


def mean_list_length(bench: Bench, name: str, size: int) -> float:
    """How many hypotheses an utterance has on average, when `size` are asked for."""
    if size == 1:
        return 1
    return len(kr.read_alignments(hypotheses(bench, name, size))) / len(kr.read_alignments(hypotheses(bench, name, 1)))


def searches(bench: Bench) -> Iterator[Row]:
    """The paper's tables 2 and 4, with each rate's gain in log-likelihood per frame."""
    columns = list(product(SETS, LIST_SIZES))
    yield ["Estimate", *(f"{name}, {against}" for name, against in columns)]

    def for_best_only(cell: Callable[[str], object]) -> list[object]:
        return [cell(name) if against == "1-best" else "" for name, against in columns]

    yield ["No warp", *for_best_only(lambda name: bench.rate(YARDSTICK, PLAIN, name))]
    for options in (PAPER, "--jacobian=false", "--search=paper", ""):
        label = f"`{options}`" if options else "Defaults"
        yield [label, *(rate_and_gain(bench, name, against, options) for name, against in columns)]
    grid = "--search=grid --jacobian=false"
    yield [f"`{grid}`", *for_best_only(lambda name: rate_and_gain(bench, name, "1-best", grid))]
    yield ["Mean length of a list", *(mean_list_length(bench, name, LIST_SIZES[against]) for name, against in columns)]


def kinds(bench: Bench) -> Iterator[Row]:
    """Each warp by likelihood: from the best hypothesis, and with no first pass."""
    settings = {"as in the paper": ("1-best", PAPER), "defaults": ("1-best", ""), "UBM": ("UBM", "")}
    yield ["Warp", *(f"{name}, {label}" for name in SETS for label in settings)]
    for kind in WARP_TYPES:
        yield [f"`{kind}`", *(warped(bench, name, *each, kind)[0] for name in SETS for each in settings.values())]


def oracle(bench: Bench) -> Iterator[Row]:
    """The paper's table 1, in word errors, for the two clean speakers who have most."""
    from egs.experiments.papers.recognizer import read_words

    recognizer = bench.recognizer(YARDSTICK)
    text = read_words(bench.data("clean") / "text")
    signals, alignments = load_set(bench, "clean")
    speakers = {name: Speaker(recognizer, each, text) for name, each in signals.items()}
    unwarped = {name: speaker.errors(BPT) for name, speaker in speakers.items()}
    chosen = sorted(speakers, key=lambda name: -unwarped[name])[:2]

    def fewest(name: str, kind: str) -> int:
        extractor = kr.Mfcc(use_energy=False, warp_type=kind)
        hint = kr.estimate_warp(recognizer.model, extractor, signals[name], alignments).warp
        return speakers[name].oracle(kind, hint)[0]

    yield ["Word errors", *(f"{name}, {speakers[name].words} words" for name in chosen)]
    yield ["No warp", *(unwarped[name] for name in chosen)]
    for kind in WARP_TYPES:
        yield [f"`{kind}`", *(bench.stored(("oracle", name, kind), partial(fewest, name, kind)) for name in chosen)]


def neural(bench: Bench) -> Iterator[Row]:
    """Warps before a neural model, as rows of the AN4 recipe."""
    yield ["Row", *SETS]
    for row, rates in bench.recipe_rates(["nnet3", "nnet3-warp", "nnet3-warp-ubm", "nnet3-warp-fbank"], SETS).items():
        yield [f"`{row}`", *rates]


def jacobian(bench: Bench) -> Iterator[Row]:
    """The table of docs/methods/warping.md, on the tuning sets: with the Jacobian, then without."""
    yield ["Set", "No warp", "1-best", "UBM"]
    for name in ("tune-small", "tune-tilt", "tune-crowd10"):
        row = [f"`{name}`", bench.rate(YARDSTICK, PLAIN, name)]
        for against in ("1-best", "UBM"):
            with_jacobian, _ = warped(bench, name, against)
            without, _ = warped(bench, name, against, "--jacobian=false")
            row.append(f"{with_jacobian:.1f} / {without:.1f}")
        yield row


if __name__ == "__main__":
    main(__doc__, {"searches": searches, "kinds": kinds, "oracle": oracle, "neural": neural, "jacobian": jacobian})
