"""Silence as a choice."""

from typing import Any

import numpy as np

from ..arrays import Channels
from ..channels.streams import with_absent_users
from .base import SILENT, Decision, Power


class OnOff(Power):
    """Each cell has K + 1 choices. The last is a user whose channel is zero at every BS."""

    figures = (SILENT,)

    def as_played(self, sets: Channels) -> Channels:
        return with_absent_users(sets)

    def submit(self, actions: Any) -> Decision:
        choices, rows = self.reporting.submit(actions)
        last = self.scenario.n_users - 1
        return Decision(choices, np.minimum(choices, last), (choices <= last).astype(float), rows)
