"""No reports: each BS decides on what it knows of its own users."""

import numpy as np
from gymnasium.spaces import Box

from ..arrays import Observation, Spaces, own_power
from ..channels.feed import Slot
from ..radio.metrics import LOG_LIMIT
from .base import Reporting


class Local(Reporting):
    """`sinr[b, k]` is ln(ρ‖h‖² / (1 + ρ·Σ_{j≠b} gain_j)), what an uncoordinated BS expects."""

    settings, is_central = ("reporting",), False

    def spaces(self) -> Spaces:
        return {"sinr": Box(-LOG_LIMIT, LOG_LIMIT, self.scenario.channel_shape[1:3])}

    def observe(self, slot: Slot) -> Observation:
        assert slot.gains is not None
        others = 1 - np.eye(self.scenario.n_bs)
        interference = np.einsum("nbck,bc->nck", np.exp(slot.gains, dtype=float), others)
        sinr = own_power(slot.reported) / (1 / self._snr + interference)
        logs = np.log(sinr + 1e-300).clip(-LOG_LIMIT, LOG_LIMIT)
        return {"sinr": logs.astype(np.float32)}

    def count_reports(self) -> float:
        return 0
