"""kaldi-robust export."""

from __future__ import annotations

from dataclasses import dataclass
from importlib.util import find_spec

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.errors import OptionError
from kaldi_robust.estimator.applying import USUAL_STRENGTH
from kaldi_robust.estimator.bands import analysis_for
from kaldi_robust.estimator.options import EstimatorOptions
from kaldi_robust.estimator.weights import file_of, load_weights
from kaldi_robust.io.sinks import open_output
from kaldi_robust.options import option

_FRAMES_PER_SECOND = 100


@dataclass(frozen=True, kw_only=True)
class ExportOptions(EstimatorOptions):
    sample_frequency: float = option(
        16000.0, "Rate of the audio that the graph takes, in Hz", minimum=8000, maximum=96000
    )
    strength: float = option(USUAL_STRENGTH, "As in wav-enhance", minimum=0, maximum=1)


def run(job: Job) -> None:
    options = job.options(ExportOptions)
    rate = options.sample_frequency
    if analysis_for(rate).shift_samples * _FRAMES_PER_SECOND != rate:
        raise OptionError(
            f"10 ms is no whole number of samples at {rate:g} Hz; use a rate such as 8000, 16000 or 48000"
        )
    if find_spec("onnx") is None:
        raise OptionError("this needs onnx; run 'pip install onnx', or install this package with its extra [onnx]")
    from kaldi_robust.front_end.export import exported

    job.input(file_of(options.estimator))
    graph = exported(load_weights(options.estimator), int(rate), options.strength)
    with open_output(job.output(job.arguments[0])) as sink:
        sink.write(graph)


PROGRAM = Program(
    summary="Write live enhancement as an ONNX graph, for programs without Python.",
    arguments="<onnx-file>",
    example="--sample-frequency=8000 enhance.onnx",
    option_sets=[ExportOptions],
    run=run,
    details="The graph takes 10 ms of samples and a state for each of any number of streams, and gives cleaner "
    "samples and the next state. The state starts as zeros.",
)
