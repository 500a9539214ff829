"""A copy of a station at each BS, playing together as one scheduler."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Observation, as_array
from ..errors import InputError
from .per_cell import PerCell
from .protocol import Scheduler
from .station import Station


def _shaped(returned: Any, shape: tuple[int, ...], kinds: str, what: str) -> NDArray[Any]:
    array = as_array(returned)
    if array.shape == (*shape, 1) or (*array.shape, 1) == shape:
        array = array.reshape(shape)
    if array.shape != shape or array.dtype.kind not in kinds:
        found = f"{array.dtype} of shape {array.shape}" if array.ndim else f"{returned!r:.60}"
        raise InputError(f"it returned {found}, and not {what} of shape {shape}.")
    return array


class PerStation(PerCell):
    """Its actions are the message environment's.

    A scheduler that is no `Station` acts as a PettingZoo agent: with a user and bits in each step.
    """

    def reset(self) -> None:
        for bs, cell in enumerate(self._cells):
            cell.cell = bs
        self._reset_cells(self.rng.spawn(len(self._cells)))

    def _decide(self, bs: int, obs: Observation) -> NDArray[Any]:
        """One BS's part of the action: its pick, and its M bits. What does not count now is 0."""
        scenario, n_played = self._view.scenario, int(obs["round"][0, bs].argmax())
        is_last, form = n_played == scenario.message_rounds, self._view.actions
        shape = (self.n_episodes, form.pick_size + scenario.message_bits)
        action = np.zeros(shape, np.int64 if form.is_discrete else np.float64)
        try:
            returned = self._ask(self._cells[bs], self._view.of_cell(obs, bs), is_last)
            if is_last:
                action[:, : form.pick_size] = self._pick(returned)
            elif (wrong := (returned != 0) & (returned != 1)).any():
                raise InputError(f"its message holds {returned[wrong][0]}; a bit is 0 or 1.")
            else:
                action[:, form.pick_size :] = returned
        except InputError as error:
            place = "after the last round" if is_last else f"in round {n_played + 1}"
            raise InputError(f"BS {bs}, {place}: {error}") from error
        return action

    def _pick(self, returned: NDArray[Any]) -> NDArray[Any]:
        if returned.dtype.kind == "f":
            return returned
        last = self._view.scenario.n_choices - 1
        if (wrong := (returned < 0) | (returned > last)).any():
            raise InputError(f"it picked user {returned[wrong][0]}; they are 0 to {last}.")
        return self._view.actions.as_pick(returned)

    def _ask(self, cell: Scheduler, own: Any, is_last: bool) -> NDArray[Any]:
        """Its bits (N, M) or, at last, its users (N,) or its shares of power (N, K)."""
        n_episodes, form = self.n_episodes, self._view.actions
        n_bits = self._view.scenario.message_bits
        if isinstance(cell, Station) and not is_last:
            return _shaped(cell.send(own), (n_episodes, n_bits), "biuf", "a message")
        returned, size = cell.act(own), form.pick_size
        is_shares = not form.is_discrete and as_array(returned).dtype.kind == "f"
        if isinstance(cell, Station):
            if is_shares:
                return _shaped(returned, (n_episodes, size), "f", "shares of power")
            return _shaped(returned, (n_episodes,), "iu", "integer users")
        if is_shares:
            action = _shaped(returned, (n_episodes, size + n_bits), "f", "shares of power and bits")
            if np.isnan(action).any():
                raise InputError("its action holds NaN.")
            return action[:, :size] if is_last else action[:, size:] >= 0.5
        action = _shaped(returned, (n_episodes, 1 + n_bits), "iu", "an integer user and bits")
        return action[:, 0] if is_last else action[:, 1:]
