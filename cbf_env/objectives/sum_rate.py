"""The paper's objective."""

import numpy as np

from ..arrays import Bools, Floats, Ints
from .base import SUM_RATE, Objective


class SumRate(Objective):
    quantities, independent = (SUM_RATE,), True

    def serve(self, users: Ints, rates: Floats, served: Bools) -> Floats:
        return np.add.reduce(rates, 1)  # type: ignore[no-any-return]
