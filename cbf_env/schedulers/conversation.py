"""A copy of a station at each BS, playing together as one scheduler."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints, Observation
from ..envs.view import View
from ..errors import InputError
from .copying import copies
from .protocol import Scheduler
from .station import Station


def _as_array(decision: Any, shape: tuple[int, ...], kinds: str, what: str) -> NDArray[Any]:
    try:
        array = np.asarray(decision)
    except ValueError:  # rows of different lengths
        array = np.array(None)
    if array.shape == (*shape, 1) or (*array.shape, 1) == shape:
        array = array.reshape(shape)
    if array.shape != shape or array.dtype.kind not in kinds:
        found = f"{array.dtype} of shape {array.shape}" if array.ndim else f"{decision!r:.60}"
        raise InputError(f"it returned {found}, and not {what} of shape {shape}.")
    return array


class Conversation(Scheduler):
    """Its actions are the message environment's. Each copy is shown its own BS's part alone.

    A scheduler that is no `Station` acts as a PettingZoo agent: with a user and bits in each step.
    """

    def __init__(self, scheduler: Scheduler, view: View) -> None:
        self._cells: dict[int, Any] = dict(enumerate(copies(scheduler, view.scenario.n_bs)))
        self._view = view

    def reset(self) -> None:
        rngs = self.rng.spawn(self._view.scenario.n_bs)
        for bs, cell in self._cells.items():
            cell.cell, cell.n_episodes, cell.rng = bs, self.n_episodes, rngs[bs]
            cell.reset()

    def alone(self, bs: int) -> "Conversation":
        """One BS's copy without the others. Its action is that BS's part."""
        part = copy.copy(self)
        part._cells = {bs: self._cells[bs]}
        return part

    def act(self, obs: Observation) -> Ints:
        return np.hstack([self._turn(bs, obs) for bs in self._cells])

    def _turn(self, bs: int, obs: Observation) -> Ints:
        """One BS's part (N, 1 + M) of the action. What does not count in this step is 0."""
        scenario, over = self._view.scenario, int(obs["round"][0, bs].argmax())
        is_last = over == scenario.message_rounds
        action = np.zeros((self.n_episodes, 1 + scenario.message_bits), np.int64)
        try:
            decision = self._decision(self._cells[bs], self._view.of_cell(obs, bs), is_last)
            if is_last and (wrong := (decision < 0) | (decision >= scenario.n_users)).any():
                last = scenario.n_users - 1
                raise InputError(f"it picked user {decision[wrong][0]}; they are 0 to {last}.")
            if not is_last and (wrong := (decision != 0) & (decision != 1)).any():
                raise InputError(f"its message holds {decision[wrong][0]}; a bit is 0 or 1.")
        except InputError as error:
            place = "after the last round" if is_last else f"in round {over + 1}"
            raise InputError(f"BS {bs}, {place}: {error}") from error
        action[:, 0 if is_last else slice(1, None)] = decision
        return action

    def _decision(self, cell: Scheduler, own: Any, is_last: bool) -> NDArray[Any]:
        n_rows, n_bits = self.n_episodes, self._view.scenario.message_bits
        if not isinstance(cell, Station):
            whole = _as_array(cell.act(own), (n_rows, 1 + n_bits), "iu", "an integer user and bits")
            return whole[:, 0] if is_last else whole[:, 1:]
        if is_last:
            return _as_array(cell.act(own), (n_rows,), "iu", "integer users")
        return _as_array(cell.send(own), (n_rows, n_bits), "biuf", "a message")
