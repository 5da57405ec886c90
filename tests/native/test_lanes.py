"""Each lane operation, compiled, against its NumPy definition."""

import numpy as np
import pytest

from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import (
    LANES,
    DoubleRows,
    FloatRows,
    Floats,
    any_lane,
    convert,
    flat,
    lane_numbers,
    load,
    maximum,
    minimum,
    reinterpret,
    splat,
    sqrt,
    store,
    total,
    transpose_tile,
    where,
)


@kernel
def every_operation(x: FloatRows, values: Floats, out: FloatRows, wide: DoubleRows) -> None:
    a, b = x[0], x[1:][0]
    out[0] = (a + b) * (2 - a) / (abs(b) + 1)
    out[1] = where((a < b) | (a >= 1), -a, 0.5)
    out[2] = maximum(a, b) - minimum(a, 0)
    out[3] = sqrt(abs(a)) + total(b)
    out[4] = convert((reinterpret(a, np.int32) >> 23) & 0x1FF, np.float32)
    out[5] = convert(((lane_numbers() << 29) >> 28) ^ 3, np.float32)
    out[6] = splat(any_lane(a > 100) + 2 * any_lane((a != b) & (b <= 0)), np.float32)
    out[7] = convert(convert(10 * a, np.int32), np.float32)
    store(flat(out), 8 * LANES, load(values[1:], 2))
    transpose_tile(flat(out[9:]), LANES, values, 3, 11)
    wide[0] = convert(a, np.float64) / 3


def test_compiled_operations_match_their_definitions():
    rng = np.random.default_rng(0)
    x, values = rng.standard_normal((2, LANES), np.float32), rng.standard_normal(46, np.float32)
    results = []
    for function in (every_operation, every_operation.function):
        results.append((np.zeros((25, LANES), np.float32), np.zeros((1, LANES))))
        function(x, values, *results[-1])
    np.testing.assert_allclose(results[0][0], results[1][0], rtol=1e-5, atol=1e-6)
    np.testing.assert_array_equal(results[0][1], results[1][1])


@pytest.mark.parametrize("values", [np.zeros(64), np.zeros(128, np.float32)[::2]])
def test_an_array_of_the_wrong_type_or_layout_never_reaches_machine_code(values):
    rows = np.zeros((25, LANES), np.float32)
    with pytest.raises(TypeError):
        every_operation(rows, values, rows, np.zeros((1, LANES)))
