"""Print the tables of docs/methods/papers.md. egs/papers/run.sh sets up Python and then runs this."""

from __future__ import annotations

import os
import sys
import time

from egs.papers.claims import channel, heq, poles, ppdn, warping
from egs.papers.command_line import argument_parser, open_bench
from egs.papers.tables import print_tables

PAPERS = {"poles": poles, "channel": channel, "heq": heq, "warping": warping, "ppdn": ppdn}


def processor_seconds() -> float:
    """The time that this process and its finished children have had."""
    return sum(os.times()[:4])


def main() -> None:
    parser = argument_parser(__doc__)
    parser.prog = "run.sh"
    parser.add_argument("papers", nargs="*", help=f"any of {', '.join(PAPERS)}; by default, all")
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.papers) - set(PAPERS):
        parser.error(f"there is no paper {min(unknown)}; choose among {', '.join(PAPERS)}")
    with open_bench(parser, arguments) as bench:
        for name in arguments.papers or PAPERS:
            start = time.monotonic()
            spent = processor_seconds()
            print(f"## {PAPERS[name].TITLE}\n", flush=True)
            print_tables(PAPERS[name].tables(bench))
            wall = time.monotonic() - start
            print(
                f"{name} took {wall:.0f} s, and {processor_seconds() - spent:.0f} s of processor time", file=sys.stderr
            )


if __name__ == "__main__":
    main()
