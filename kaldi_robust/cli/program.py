"""What a program is, and the frame that gives all of them the same usage, logs and exit status."""

from __future__ import annotations

import shlex
import signal
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from typing import NamedTuple

import kaldi_robust.signals as signals
from kaldi_robust.cli import SUBCOMMANDS
from kaldi_robust.cli.command_line import StandardOptions, parse
from kaldi_robust.cli.hints import check_tables
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.log import Log, compiling_announced, emit, warnings_logged
from kaldi_robust.cli.progress import Meter, is_watched
from kaldi_robust.errors import CompilerError, InputError, OptionError, OutputError, spelled_as_flags
from kaldi_robust.io.pipes import pipes_forbidden
from kaldi_robust.options import Options
from kaldi_robust.progress import watchers

SUCCESS, FAILURE, FATAL = 0, 1, 255


class Program(NamedTuple):
    """A program's declaration, from which its help and its reference entry are made."""

    summary: str
    """One line."""
    arguments: str
    """Such as `[<stats>] <feats-rspecifier> <out>...`: brackets mark what may be left out, dots what may repeat."""
    example: str
    """The words after the program's name."""
    option_sets: Sequence[type[Options]]
    run: Callable[[Job], None]
    details: str = ""
    more_options: Callable[[Sequence[str]], Sequence[type[Options]]] | None = None
    """Gives the option sets that depend on the words of the command line."""

    def given(self, argv: Sequence[str]) -> Program:
        """The program with all the options that it has on this command line."""
        more = self.more_options(argv) if self.more_options else []
        return self._replace(option_sets=[*more, *self.option_sets], more_options=None)

    def accepts(self, count: int) -> bool:
        """Whether that many arguments are right."""
        words = self.arguments.split()
        return sum(not word.startswith("[") for word in words) <= count and (
            "..." in self.arguments or count <= len(words)
        )


def command_for(name: str) -> str:
    """How users call a program."""
    return f"kaldi-robust {name}" if name in SUBCOMMANDS else name


def usage(name: str, program: Program) -> str:
    """The text of `--help`."""
    import textwrap

    from kaldi_robust.cli.usage import option_lines

    command = command_for(name)
    lines = [program.summary, *textwrap.wrap(program.details, 100), ""]
    lines += [f"Usage:  {command} [options] {program.arguments}", f" e.g.:  {command} {program.example}"]
    return "\n".join([*lines, *option_lines(program.option_sets)])


def _status(job: Job) -> int:
    return FATAL if job.looped and job.unreadable else SUCCESS if job.done or not job.looped else FAILURE


def _report(job: Job) -> None:
    if job.unreadable:
        job.log.error(
            f"{job.unreadable} of the entries could not be read (see above), though all others were processed; "
            "fix them, or accept the loss with the flag 'p', as in 'scp,p:'"
        )
    elif not job.total:
        job.log.warning("The input has no utterances; check it, and any command that makes it")
    job.log.info(f"Done {job.done} out of {job.total} utterances")


def _publish(job: Job) -> None:
    """A run that failed replaces nothing. Where there is nothing to replace, what it did make is not thrown away."""
    if _status(job) != SUCCESS and (earlier := job.staging.replaced()):
        job.log.warning(f"Since this run failed, it has not replaced {' and '.join(earlier)}")
    else:
        job.staging.commit()


def _work(name: str, program: Program, argv: Sequence[str], job: Job) -> None:
    standard, log = job.options(StandardOptions), job.log
    if standard.help:
        emit(usage(name, program))
        return
    if standard.print_args:
        emit(f"{command_for(name)} {shlex.join(argv)}")
    if not program.accepts(len(job.arguments)):
        emit(usage(name, program) + "\n")
        raise OptionError(f"expected the arguments {program.arguments}, but got {len(job.arguments)}")
    check_tables(name, program.arguments.split(), argv, job.arguments)
    log.verbosity = standard.verbose
    if not standard.allow_pipes:
        job.cleanup.enter_context(pipes_forbidden())
    job.cleanup.enter_context(warnings_logged(log, lambda: job.key))
    job.cleanup.enter_context(compiling_announced(log))
    if is_watched():
        job.meter = job.cleanup.enter_context(closing(Meter(log)))
        watchers.append(job.meter.show)
        job.cleanup.callback(watchers.pop)
    program.run(job)


def _run(name: str, program: Program, argv: Sequence[str], log: Log) -> int:
    program = program.given(argv)
    job = Job(parse(argv, program.option_sets), log, ExitStack())
    with closing(job.staging):
        with job.cleanup:
            _work(name, program, argv, job)
        _publish(job)
    if job.looped:
        _report(job)
    return _status(job)


@spelled_as_flags()
def execute(name: str, program: Program, argv: Sequence[str]) -> int:
    """Run a program and return its exit status. No traceback reaches the user below `--verbose=3`."""
    log = Log(name)
    try:
        with signals.unwinding():
            return _run(name, program, argv, log)
    except OptionError as error:
        log.error(str(error))
        return FAILURE
    except (CompilerError, InputError, OutputError) as error:
        log.error(str(error))
    except BrokenPipeError:  # the reader has seen enough
        return 128 + signal.SIGPIPE
    except signals.Stopped as stopped:
        return 128 + stopped.number
    except MemoryError:
        log.error("out of memory; cut long recordings with a segments file, or run fewer jobs at once")
    except Exception as error:
        if log.verbosity >= 3:
            raise
        log.error(f"unexpected {type(error).__name__}: {error}; please report this, with the log of --verbose=3")
    return FATAL
