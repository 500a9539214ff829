"""One copy of a scheduler in each cell."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Observation
from ..envs.view import View
from ..errors import InputError
from .copying import CodePickler, copies
from .process_state import ProcessState, in_force
from .protocol import Scheduler


class PerCell(Scheduler):
    """Gives each cell its own copy of a scheduler, and shows it that cell alone.

    With `own_states`, each copy also has its own global random generators, so that a user's cells
    cannot shift each other's draws.
    """

    def __init__(self, scheduler: Scheduler, view: View, own_states: bool) -> None:
        self._cells: list[Any] = copies(scheduler, view.scenario.n_bs)
        self._view, self._own_states = view, own_states

    def shared_generators(self) -> list[Any]:
        """The random generators that all copies reach, such as one at the top of a user's file."""
        first, second = (CodePickler(cell).generators for cell in self._cells[:2])
        return [generator for generator in first if any(generator is each for each in second)]

    def reset(self) -> None:
        self._reset_cells([self.rng] * len(self._cells))

    def _reset_cells(self, rngs: list[np.random.Generator]) -> None:
        self._states = [
            ProcessState().branch(bs) if self._own_states else None for bs in range(len(rngs))
        ]
        for cell, rng, state in zip(self._cells, rngs, self._states, strict=True):
            cell.n_episodes, cell.rng = self.n_episodes, rng
            with in_force(state):
                cell.reset()

    def act(self, obs: Observation) -> NDArray[Any]:
        return self.joined([self.part(bs, obs) for bs in range(len(self._cells))])

    def part(self, bs: int, obs: Observation) -> NDArray[Any]:
        """One cell's part (N, …) of the action."""
        with in_force(self._states[bs]):
            return self._decide(bs, obs)

    def joined(self, parts: list[NDArray[Any]]) -> NDArray[Any]:
        # Beside cells that set their power, one that gives an integer is at full power.
        if len({part.dtype.kind == "f" for part in parts}) > 1:
            as_pick = self._view.actions.as_pick
            parts = [part if part.dtype.kind == "f" else as_pick(part[:, 0]) for part in parts]
        return np.hstack(parts)

    def _decide(self, bs: int, obs: Observation) -> NDArray[Any]:
        """One cell's users (N, 1), or its entries (N, K) of an action with continuous power."""
        pick = np.asarray(self._cells[bs].act(self._view.of_cell(obs, bs)))
        form = self._view.actions
        is_shares = pick.dtype.kind == "f" and not form.is_discrete
        if pick.size != self.n_episodes * (form.pick_size if is_shares else 1):
            what = f"{form.pick_size} floats" if is_shares else "one user"
            raise InputError(f"A per-cell scheduler returns {what} per episode, not {pick.shape}.")
        return pick.reshape(self.n_episodes, -1)
