"""An action that also sets each BS's share of its power."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from ..arrays import Bools, Floats, Ints, Observation, Spaces, as_array
from ..errors import InputError
from ..radio.shares import read_shares
from ..reporting.base import Reporting
from .base import Actions, Decision


class PowerShares(Actions):
    """A cell's action is K numbers from 0 to 1. The first largest names the user, and is the BS's
    share of its power. With messages, M more are its bits. Reports assume full power.
    """

    is_discrete, extension = False, "continuous power"

    def __init__(self, reporting: Reporting, at_full_power: Actions, n_envs: int) -> None:
        super().__init__(reporting)
        self._at_full_power, n_bs = at_full_power, self._scenario.n_bs
        self.pick_size, self._n_bits = self._scenario.n_users, reporting.rounds.n_bits
        self._shape = (n_envs, n_bs, self.pick_size + self._n_bits)
        # Beside messages a BS sees its own share alone, since a float could carry news.
        self.public = () if self._n_bits else ("powers",)
        self._shown = (n_bs, 1) if self._n_bits else (n_bs,)
        self._last = np.zeros((n_envs, n_bs), np.float32)

    def space(self) -> Box:
        return Box(0.0, 1.0, (self._shape[1] * self._shape[2],))

    def cell_space(self) -> Box:
        return Box(0.0, 1.0, self._shape[2:])

    def as_pick(self, users: Ints) -> Floats:
        if (wrong := (users < 0) | (users >= self.pick_size)).any():
            raise InputError(f"A user is from 0 to {self.pick_size - 1}, not {users[wrong][0]}.")
        picks: Floats = (users[..., None] == np.arange(self.pick_size)).astype(float)
        return picks

    def from_scheduler(self, returned: Any) -> Any:
        """Integers name users at full power."""
        if not (isinstance(returned, tuple) or as_array(returned).dtype.kind in "iu"):
            return returned
        try:
            users = self._at_full_power.decode(returned).users
        except InputError as error:
            if np.shape(returned)[1:] != self.space().shape:
                raise
            raise InputError(f"{error} Shares of power must be floats, even 0 and 1.") from error
        return self.as_pick(users).reshape(len(users), -1)

    def decode(self, actions: Any) -> Decision:
        (n_envs, n_bs, size), given = self._shape, as_array(actions)
        if given.dtype.kind not in "fiub" or given.shape != (n_envs, n_bs * size):
            bits = f", and then its {self._n_bits} bits" if self._n_bits else ""
            found = f"A batch has the shape {n_envs, n_bs * size}, not {given.shape}."
            if given.dtype.kind not in "fiub":
                found = "This is no array of real numbers."
            elif given.ndim > 1 and len(given) == n_envs:
                found = f"This one has the shape {given.shape[1:]}."
            raise InputError(
                f"With power='continuous', an action is {n_bs * size} numbers from 0 to 1: for "
                f"each of the {n_bs} BSs, one for each of its {self.pick_size} users{bits}. {found}"
            )
        entries = np.array(given, np.float64, order="C").reshape(self._shape)
        users, shares = np.empty((n_envs, n_bs), np.int64), np.empty((n_envs, n_bs))
        if (wrong := read_shares(entries, self.pick_size, users, shares)) >= 0:
            raise InputError(f"BS {wrong}'s action holds NaN. Each entry is a number from 0 to 1.")
        message = (entries[..., self.pick_size :] >= 0.5).astype(np.int64) if self._n_bits else None
        return Decision(users, users, shares, message)

    def encode(self, decision: Decision) -> NDArray[Any]:
        shares = np.ones(decision.users.shape) if decision.shares is None else decision.shares
        return (self.as_pick(decision.users[0]) * shares[0, :, None]).astype(np.float32).ravel()

    def masks(self, active: Bools | None) -> Bools:
        """For a scheduler that only picks users."""
        return self._at_full_power.masks(active)

    def sampling_masks(self, active: Bools | None) -> None:
        """None, since a `Box` takes no mask."""

    def spaces(self) -> Spaces:
        return {"powers": Box(0.0, 1.0, self._shown)}

    def observe(self) -> Observation:
        return {"powers": self._last.reshape(-1, *self._shown).copy()}

    def note_served(self, decision: Decision, served: Bools | None) -> None:
        assert decision.shares is not None
        where = slice(None) if served is None else served
        self._last[where] = decision.shares[where]

    def restart(self, indices: list[int]) -> None:
        self._last[indices] = 0.0
