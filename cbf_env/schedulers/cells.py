"""One copy of a scheduler in each cell."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Observation
from ..envs.view import View
from ..errors import InputError
from .copying import copies
from .protocol import Scheduler


class CellByCell(Scheduler):
    """Gives each cell its own copy of a per-cell scheduler, and shows it that cell alone."""

    def __init__(self, scheduler: Scheduler, view: View) -> None:
        self._cells, self._view = copies(scheduler, view.scenario.n_bs), view

    def reset(self) -> None:
        for cell in self._cells:
            cell.n_episodes, cell.rng = self.n_episodes, self.rng
            cell.reset()

    def act(self, obs: Observation) -> ArrayLike:
        cells = enumerate(self._cells)
        picks = [self._pick(cell.act(self._view.of_cell(obs, bs))) for bs, cell in cells]
        if len({pick.dtype.kind == "f" for pick in picks}) > 1:  # some cells are at full power
            power = self._view.power
            picks = [
                pick if pick.dtype.kind == "f" else power.as_pick(pick[:, 0]) for pick in picks
            ]
        return np.hstack(picks)

    def _pick(self, decision: ArrayLike) -> np.ndarray:
        """One cell's users (N, 1), or its entries (N, K) of an action with continuous power."""
        pick, power = np.asarray(decision), self._view.power
        is_shares = pick.dtype.kind == "f" and not power.is_discrete
        if pick.size != self.n_episodes * (power.pick_size if is_shares else 1):
            what = f"{power.pick_size} floats" if is_shares else "one user"
            raise InputError(f"A per-cell scheduler returns {what} per episode, not {pick.shape}.")
        return pick.reshape(self.n_episodes, -1)
