"""The paper's objective."""

import numpy as np

from ..arrays import Bools, Floats, Ints
from .base import SUM_RATE, Objective


class SumRate(Objective):
    figures, independent = (SUM_RATE,), True

    def settle(self, users: Ints, rates: Floats, served: Bools) -> Floats:
        return np.add.reduce(rates, 1)  # type: ignore[no-any-return]
