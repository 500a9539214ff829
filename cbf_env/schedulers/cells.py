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
        users = [
            np.asarray(cell.act(self._view.of_cell(obs, bs))) for bs, cell in enumerate(self._cells)
        ]
        if wrong := [choice.shape for choice in users if choice.size != self.n_episodes]:
            raise InputError(f"A per-cell scheduler returns one user per episode, not {wrong[0]}.")
        return np.stack([choice.ravel() for choice in users], axis=1)
