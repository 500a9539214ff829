"""Holding back what a delayed report depends on besides the channels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class DelayLine:
    """Gives back a batch of values `length` pushes later, and `blank` until there are so many."""

    def __init__(self, length: int, shape: tuple[int, ...], blank: int) -> None:
        self._values, self._blank, self._oldest = np.full((length, *shape), blank), blank, 0

    def restart(self, rows: list[int]) -> None:
        self._values[:, rows] = self._blank

    def push(self, values: NDArray[Any]) -> None:
        self._values[self._oldest] = values
        self._oldest = (self._oldest + 1) % len(self._values)

    @property
    def due(self) -> NDArray[Any]:
        """Valid until the next push."""
        return self._values[self._oldest]  # type: ignore[no-any-return]
