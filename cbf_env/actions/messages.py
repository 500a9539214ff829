"""An action that holds each BS's user and its message."""

from typing import Any

import numpy as np
from gymnasium.spaces import MultiDiscrete

from ..arrays import Bools
from ..errors import InputError
from ..reporting.base import Reporting
from .base import Actions, Decision


class UsersAndBits(Actions):
    """Each BS's user and then its M bits, end to end. The user counts in a slot's last step."""

    extension = "messages"

    def __init__(self, reporting: Reporting) -> None:
        super().__init__(reporting)
        self._cell_sizes = [reporting.n_listed] + [2] * self._scenario.message_bits
        self._sizes = np.array(self._cell_sizes * self._scenario.n_bs, np.uint64)

    def space(self) -> MultiDiscrete:
        return MultiDiscrete(self._cell_sizes * self._scenario.n_bs)

    def cell_space(self) -> MultiDiscrete:
        return MultiDiscrete(self._cell_sizes)

    def decode(self, actions: Any) -> Decision:
        actions, (n_envs, n_bs, n_users) = np.asarray(actions), self._reporting.lists.shape
        n_bits, shape = self._scenario.message_bits, (n_envs, len(self._sizes))
        if actions.dtype.kind not in "iu" or actions.shape != shape:
            raise InputError(
                f"With messages, an action is {shape[1]} integers: for each of the {n_bs} BSs, "
                f"its user and then its {n_bits} bits. A batch has the shape {shape}; this is "
                f"{actions.dtype} of shape {actions.shape}."
            )
        actions = actions.astype(np.int64, copy=False)
        # Read as unsigned, a negative number is too large as well.
        if (wrong := actions.view(np.uint64) >= self._sizes).any():
            index, place = np.argwhere(wrong)[0]
            bs, bit = divmod(place, 1 + n_bits)
            rule = "A bit is 0 or 1." if bit else f"A user is from 0 to {n_users - 1}."
            raise InputError(f"BS {bs}'s action holds {actions[index, place]}. {rule}")
        by_cell = actions.reshape(n_envs, n_bs, -1)
        return self._decision(by_cell[:, :, 0].copy(), by_cell[:, :, 1:])

    def masks(self, active: Bools | None) -> Bools:
        users = self.distinct(active)
        bits = np.ones((*users.shape[:2], 2 * self._scenario.message_bits), np.bool_)
        return np.concatenate([users, bits], axis=2).reshape(len(users), -1)

    def sampling_masks(self, active: Bools | None) -> None:
        """None: one for each bit would be a ragged tuple, which few libraries can carry."""
