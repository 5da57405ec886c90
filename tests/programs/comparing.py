"""Running kaldi-robust compare, and reading its table."""

from pathlib import Path

from tests.support import environment, run


def compare(*words, status=0, data="data"):
    result = run("kaldi-robust", "compare", "--strengths=", "--out=out", *words, data, status=status, env=environment())
    result.text = result.stdout.decode()
    return result


def rates():
    rows = [line.split("\t") for line in Path("out/results.tsv").read_text().splitlines()[1:]]
    return {(row[0], row[1]): float(row[3]) for row in rows}
