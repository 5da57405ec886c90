"""Lussier and Biem: channel equalisation for models trained on wide-band and on telephone speech."""

from __future__ import annotations

from collections.abc import Iterator

from egs.experiments.papers.bench import PLAIN, Bench, Model, Row, main
from egs.experiments.yardstick.score import shell

MODELS = {
    "clean": Model("raw", cmvn="none"),
    "telephone": Model("raw_telephone", cmvn="none", speech="train-telephone"),
}
DIRECTIONS = [
    ("clean", "clean"),
    ("clean", "telephone"),
    ("telephone", "telephone"),
    ("telephone", "clean"),
    ("telephone", "radio"),
]
"""What the model is trained on, and what it is tested on."""
HEADER = [f"{trained} → {tested}" for trained, tested in DIRECTIONS]
ALPHAS = [-0.9, -0.7, -0.25, 0, 0.4, 0.7, 1, 1.6, 3.4]
"""The paper's best values are -0.9, -0.7, 0, 0.4, 1.6 and 3.4."""
VARIANCE_ALPHAS = [-0.009, 0.004, 0.01, 0.016, 0.4]
"""The variances of Kaldi's MFCCs are near 100, so the last is the paper's size and the others have its effect."""
GROUPS = ["energy", "cepstra", "delta-energy,delta-cepstra,delta-delta-energy,delta-delta-cepstra"]
RASTA = f"{PLAIN} | apply-rasta ark:- ark:-"


def silence_stats(bench: Bench, model: Model) -> str:
    """The file of the model's silence statistics, which is made if no earlier run made it."""
    stats = bench.work / f"{model.name}.silence"
    if not stats.exists():
        file = bench.recognizer(model).file
        phones = (bench.work / "an4/data/lang/phones/silence.csl").read_text().strip()
        shell(f"gmm-silence-stats --silence-phones={phones} {file} {stats}")
    return str(stats)


def as_in_paper(alpha: float, options: str = "--dims=all", by_utterance: bool = False) -> str:
    """The first six frames of every utterance so far are silence, and all 39 dimensions are corrected."""
    one_line = "" if by_utterance else """ '--utt2spk=ark:sed "s/ .*/ line/" {data}/utt2spk |'"""
    return f"add-deltas ark:- ark:- | apply-channel-eq --silence=first --alpha={alpha:g} {options}{one_line}"


def equalized(bench: Bench, direction: tuple[str, str], program: str) -> float:
    """The word error rate in one of DIRECTIONS after a command of apply-channel-eq, which lacks its arguments."""
    trained, tested = direction
    model = MODELS[trained]
    return bench.rate(model, f"{PLAIN} | {program} {silence_stats(bench, model)} ark:- ark:-", tested)


def row(bench: Bench, label: object, program: str) -> Row:
    """The rates of one command in all DIRECTIONS."""
    return [str(label), *(equalized(bench, direction, program) for direction in DIRECTIONS)]


def alphas(bench: Bench) -> Iterator[Row]:
    """The left sides of the paper's figures 1 to 7."""
    yield ["\N{GREEK SMALL LETTER ALPHA}", *HEADER]
    for alpha in ALPHAS:
        yield row(bench, alpha, as_in_paper(alpha))


def variance(bench: Bench) -> Iterator[Row]:
    """The right sides of the paper's figures 1 to 7."""
    yield ["\N{GREEK SMALL LETTER ALPHA}, with the variance", *HEADER]
    for alpha in VARIANCE_ALPHAS:
        yield row(bench, alpha, as_in_paper(alpha, "--dims=all --use-variance"))


def dims(bench: Bench) -> Iterator[Row]:
    """Figures 8 and 9, where alpha is -1 for matched speech and else 1."""
    yield ["Corrected", *HEADER]
    for group in GROUPS:
        rates = []
        for trained, tested in DIRECTIONS:
            alpha = -1 if trained == tested else 1
            rates.append(equalized(bench, (trained, tested), as_in_paper(alpha, f"--dims={group}")))
        yield ["deltas" if "delta" in group else group, *rates]


def others(bench: Bench) -> Iterator[Row]:
    """Our defaults, the other reading of the paper's estimate, and RASTA on both sides."""
    yield ["System", *HEADER]
    yield row(bench, "Defaults, by speaker", "apply-channel-eq --utt2spk=ark:{data}/utt2spk")
    yield row(bench, "As in the paper at 0.7, each utterance alone", as_in_paper(0.7, by_utterance=True))
    filtered = {name: model._replace(name=f"rasta_{name}", pipeline=RASTA) for name, model in MODELS.items()}
    yield ["RASTA, retrained", *(bench.rate(filtered[trained], RASTA, tested) for trained, tested in DIRECTIONS)]


if __name__ == "__main__":
    main(__doc__, {"alphas": alphas, "variance": variance, "dims": dims, "others": others})
