from functools import partial

import pytest

from tests.io.running import call


@pytest.fixture
def program(capfdbinary):
    return partial(call, capfdbinary)
