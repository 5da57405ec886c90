"""kaldi-robust export under ONNX Runtime alone, and the two examples of egs/live."""

import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from scipy import signal

import kaldi_robust as kr
from tests.estimator import plain
from tests.support import ROOT, echoing, environment, read_sentence, run, speech

LIVE = ROOT / "egs/live"


def through_graph(x):
    """Return the graph's output for (streams, samples), without its delay."""
    onnx, runtime = pytest.importorskip("onnx"), pytest.importorskip("onnxruntime")
    model = onnx.load("e.onnx")
    onnx.checker.check_model(model, full_check=True)
    assert {node.domain for node in model.graph.node} == {""}
    session = runtime.InferenceSession("e.onnx")
    (_, step), (_, size) = (each.shape for each in session.get_inputs())
    state, outputs = np.zeros((len(x), size), np.float32), []
    for start in range(0, x.shape[1], step):
        output, state = session.run(None, {"samples": x[:, start : start + step], "state": state})
        outputs.append(output)
    return np.hstack(outputs)[:, int(session.get_modelmeta().custom_metadata_map["delay_samples"]) :]


@pytest.mark.parametrize(
    ("rate", "streams", "options"),
    [
        (16000, 1, {}),
        (16000, 4, {}),
        (16000, 3, {"strength": 1}),
        (8000, 3, {}),
        (48000, 3, {}),
        (16000, 3, {"estimator": "v1", "strength": 0.6}),
        (44100, 2, {"estimator": "e.npz"}),
    ],
)
def test_the_graph_is_the_live_stream(rate, streams, options):
    plain.random_weights(plain.small_description(frames=3, delay=2)).save("e.npz")
    clean = signal.resample_poly(read_sentence()[:48000] / 4000, rate, 16000).clip(-1, 1)
    gapped = np.where(np.arange(len(clean)) // (rate // 2) % 3 == 0, 0, clean)
    noisy = clean / 2 + np.random.default_rng(0).normal(0, 0.05, len(clean))
    x = np.array([noisy, clean, gapped, echoing(clean, rate)][:streams], np.float32)
    run("kaldi-robust", "export", f"--sample-frequency={rate}", *(f"--{k}={v}" for k, v in options.items()), "e.onnx")
    ours = through_graph(x)
    for theirs, given in zip(ours, x, strict=True):
        np.testing.assert_allclose(theirs, kr.enhance(given, rate, online=True, **options)[: len(theirs)], atol=2e-4)
    assert ours.shape[1] >= x.shape[1] - 0.06 * rate and (ours[0] - x[0, : ours.shape[1]]).std() > 0.01


def test_a_rate_without_whole_steps_is_refused():
    assert "no whole number" in run("kaldi-robust", "export", "--sample-frequency=22050", "e.onnx", status=1).log


@pytest.mark.skipif(
    not (shutil.which("node") and (LIVE / "node_modules").exists()), reason="needs npm install in egs/live"
)
def test_the_client_in_javascript():
    run("kaldi-robust", "export", "e.onnx")
    x = speech(16037)
    output = subprocess.run(["node", LIVE / "client.mjs", "e.onnx"], input=x.tobytes(), capture_output=True, check=True)
    ours = np.frombuffer(output.stdout, "<i2")
    assert len(ours) == len(x)
    np.testing.assert_allclose(ours[:-1100], kr.enhance(x, 16000, online=True)[:-1100], atol=3)


def test_the_server_cleans_calls_that_overlap():
    def call(seed):
        data = speech(6000 + 501 * seed, seed, 8000).tobytes()
        with socket.create_connection(("127.0.0.1", port), timeout=60) as line, closing(line.makefile("rb")) as answer:
            for start in range(0, len(data), 333):
                line.sendall(data[start : start + 333])
            line.shutdown(socket.SHUT_WR)
            return np.frombuffer(answer.read(), "<i2"), kr.enhance(np.frombuffer(data, "<i2"), 8000, online=True)

    command, settings = [sys.executable, LIVE / "server.py", "0"], {**environment(), "PYTHONPATH": str(ROOT)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=settings) as server, ThreadPoolExecutor(6) as pool:
        try:
            port = int(server.stdout.readline().split()[-1])
            socket.create_connection(("127.0.0.1", port)).close()
            for ours, expected in pool.map(call, range(6)):
                np.testing.assert_array_equal(ours, expected.round())
        finally:
            server.kill()
