"""The type of an array, which all layers share."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
