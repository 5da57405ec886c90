"""kaldi-robust ledger."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from kaldi_robust.cli.job import Job, print_result
from kaldi_robust.cli.program import Program
from kaldi_robust.corpus import scripts
from kaldi_robust.corpus.data_dirs import tidy_audio
from kaldi_robust.corpus.ledger import SCRIPTS
from kaldi_robust.corpus.output import Output, open_output_folder
from kaldi_robust.corpus.steps import StepFolder
from kaldi_robust.errors import OptionError
from kaldi_robust.options import Options, option


@dataclass(frozen=True, kw_only=True)
class LedgerOptions(Options):
    data: str = option("", "For 'recipe', a data directory whose lists are inputs; may be repeated")
    table: str = option("", "For 'recipe', an scp file whose audio or archives are inputs; may be repeated")


def _opened(folder: Path, maker: str = "") -> AbstractContextManager[Output]:
    """Scripts that run side by side may share a folder, and each holds it only for a moment."""
    return open_output_folder(folder, maker, wait=True)


def _claim(folder: Path) -> None:
    with _opened(folder, SCRIPTS):
        pass


def _is_current(folder: Path, task: str, recipe: str) -> bool:
    return Output(folder).current(task, recipe) is not None


def _publish(folder: Path, task: str, recipe: str, staged: str) -> None:
    with _opened(folder) as output:
        scripts.publish_staged(output, task, recipe, Path(staged))


def _tidy(folder: Path) -> None:
    with _opened(folder) as output:
        tidy_audio(output)


def _is_finished(folder: Path, recipe: str) -> bool:
    return StepFolder(Output(folder.parent), folder.name).is_finished(recipe)


def _on_step(action: Callable[[StepFolder, str], None]) -> Callable[[Path, str], None]:
    """Return the action on a step's folder, whose ledger is in the folder above."""

    def act(folder: Path, recipe: str) -> None:
        with _opened(folder.parent) as output:
            action(StepFolder(output, folder.name), recipe)

    return act


_ACTIONS: dict[str, tuple[str, Callable[..., bool | None]]] = {
    "refuse-commands": ("FOLDER", scripts.refuse_commands),
    "claim": ("FOLDER", _claim),
    "is-current": ("FOLDER TASK RECIPE", _is_current),
    "publish": ("FOLDER TASK RECIPE STAGED", _publish),
    "tidy": ("FOLDER", _tidy),
    "is-finished": ("FOLDER RECIPE", _is_finished),
    "begin": ("FOLDER RECIPE", _on_step(StepFolder.begin)),
    "finish": ("FOLDER RECIPE", _on_step(StepFolder.finish)),
    "abandon": ("FOLDER RECIPE", _on_step(lambda step, _: step.abandon())),
}
"""The arguments and the function of each action. A function that returns a bool answers a question."""


def _answer(job: Job) -> str:
    """Do the action, and return what is to be printed, if anything."""
    action, *words = job.arguments
    if action == "recipe":
        directories = [Path(name) for name in job.repeated("data")]
        tables = [Path(name) for name in job.repeated("table")]
        return scripts.recipe_of_command(words, directories, tables)
    if action not in _ACTIONS:
        raise OptionError(f"there is no action '{action}'; choose recipe, {', '.join(_ACTIONS)}")
    arguments, function = _ACTIONS[action]
    if len(words) != len(arguments.split()):
        raise OptionError(f"'{action}' takes {arguments}")
    answer = function(Path(words[0]).absolute(), *words[1:])
    if answer is None:
        return ""
    return "yes" if answer else "no"


def run(job: Job) -> None:
    if answer := _answer(job):
        print_result(f"{answer}\n")


PROGRAM = Program(
    summary="Tell the scripts of egs/steps what is up to date, and put their results in place.",
    arguments="<action> <word>...",
    example="--table=data/test/wav.scp recipe -- compute-mfcc-feats --config=conf/mfcc.conf",
    option_sets=[LedgerOptions],
    run=run,
    details="It serves those scripts alone, and its actions may change with them.",
)
