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

SUCCESS = 0
FAILURE = 1
"""The status if an option is wrong, or if no utterance gave a result."""
FATAL = 255
"""The status if an input cannot be read, or an output cannot be written."""
_SIGNALLED = 128  # a shell adds the signal's number to this

_HELP_COLUMNS = 100


class Program(NamedTuple):
    """A program's declaration, from which its help and its reference entry are made."""

    summary: str
    """What the program does, in one line."""
    arguments: str
    """Such as `[<stats>] <feats-rspecifier> <out>...`: brackets mark what may be left out, dots what may repeat."""
    example: str
    """The words after the program's name."""
    option_sets: Sequence[type[Options]]
    run: Callable[[Job], None]
    details: str = ""
    more_options: Callable[[Sequence[str]], Sequence[type[Options]]] | None = None
    """Gives the option sets that depend on the words of the command line."""
    for_folder: str = ""
    """The command to suggest to a user who gives a folder where the input table belongs."""
    for_audio: str = ""
    """The command to suggest to a user who gives a WAV file where the table of features belongs."""

    def given(self, argv: Sequence[str]) -> Program:
        """Return the program with all the options that it has on this command line."""
        more = self.more_options(argv) if self.more_options else []
        return self._replace(option_sets=[*more, *self.option_sets], more_options=None)

    def accepts(self, count: int) -> bool:
        """Whether that many arguments are right."""
        words = self.arguments.split()
        required = [word for word in words if not word.startswith("[")]
        if count < len(required):
            return False
        return "..." in self.arguments or count <= len(words)


def command_for(name: str) -> str:
    """Return the words by which users call a program."""
    return f"kaldi-robust {name}" if name in SUBCOMMANDS else name


def usage(name: str, program: Program) -> str:
    """Return the text of `--help`."""
    import textwrap

    from kaldi_robust.cli.usage import option_lines

    command = command_for(name)
    lines = [program.summary, *textwrap.wrap(program.details, _HELP_COLUMNS), ""]
    lines += [f"Usage:  {command} [options] {program.arguments}", f" e.g.:  {command} {program.example}"]
    return "\n".join([*lines, *option_lines(program.option_sets)])


def _status(job: Job) -> int:
    if not job.looped:
        return SUCCESS
    if job.unreadable:
        return FATAL
    return SUCCESS if job.done else FAILURE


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
    earlier = [] if _status(job) == SUCCESS else job.staging.replaced()
    if earlier:
        job.log.warning(f"Since this run failed, it has not replaced {' and '.join(earlier)}")
    else:
        job.staging.commit()


def _check_arguments(name: str, program: Program, argv: Sequence[str], arguments: Sequence[str]) -> None:
    if not program.accepts(len(arguments)):
        emit(usage(name, program) + "\n")
        raise OptionError(f"expected the arguments {program.arguments}, but got {len(arguments)}")
    roles = program.arguments.split()
    check_tables(name, roles, argv, arguments, for_folder=program.for_folder, for_audio=program.for_audio)


def _start_logging(job: Job, verbosity: int) -> None:
    """Until the job ends, warnings, the compiler's work and progress reach its log."""
    job.log.verbosity = verbosity
    job.cleanup.enter_context(warnings_logged(job.log, lambda: job.key))
    job.cleanup.enter_context(compiling_announced(job.log))
    if is_watched():
        job.meter = job.cleanup.enter_context(closing(Meter(job.log)))
        watchers.append(job.meter.show)
        job.cleanup.callback(watchers.pop)


def _work(name: str, program: Program, argv: Sequence[str], job: Job) -> None:
    standard = job.options(StandardOptions)
    if standard.help:
        emit(usage(name, program))
        return
    if standard.print_args:
        emit(f"{command_for(name)} {shlex.join(argv)}")
    _check_arguments(name, program, argv, job.arguments)
    if not standard.allow_pipes:
        job.cleanup.enter_context(pipes_forbidden())
    _start_logging(job, standard.verbose)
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
        return _SIGNALLED + signal.SIGPIPE
    except signals.Stopped as stopped:
        return _SIGNALLED + stopped.number
    except MemoryError:
        log.error("out of memory; cut long recordings with a segments file, or run fewer jobs at once")
    except Exception as error:
        if log.shows_tracebacks:
            raise
        log.error(f"unexpected {type(error).__name__}: {error}; please report this, with the log of --verbose=3")
    return FATAL
