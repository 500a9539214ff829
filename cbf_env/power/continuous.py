"""Any share of the power."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from ..arrays import Floats, Ints, Observation, Spaces, as_array
from ..errors import InputError
from ..radio.shares import read_shares
from ..reporting.base import Reporting
from .base import MEAN_POWER, Decision, Power


class Continuous(Power):
    """A cell's action is K numbers from 0 to 1. The first largest names the user, and is the BS's
    share of its power. With messages, M more are its bits. Reports assume full power.
    """

    figures, is_discrete = (MEAN_POWER,), False

    def __init__(self, reporting: Reporting, n_rows: int = 0) -> None:
        super().__init__(reporting)
        self.pick_size, self._n_bits = self.scenario.n_users, reporting.n_own_bits
        self._shape = (n_rows, self.scenario.n_bs, self.pick_size + self._n_bits)
        # Beside messages a BS sees its own share alone, since a float could carry news.
        self.public = () if self._n_bits else ("powers",)
        self._shown = (self.scenario.n_bs, 1) if self._n_bits else (self.scenario.n_bs,)
        self._last = np.zeros(self._shape[:2], np.float32)

    def spaces(self) -> Spaces:
        return {"powers": Box(0.0, 1.0, self._shown)}

    def observe(self) -> Observation:
        return {"powers": (self._last[..., None] if self._n_bits else self._last).copy()}

    def restart(self, rows: list[int]) -> None:
        self._last[rows] = 0.0

    def action_space(self) -> Box:
        return Box(0.0, 1.0, (self._shape[1] * self._shape[2],))

    def cell_action_space(self) -> Box:
        return Box(0.0, 1.0, self._shape[2:])

    def batch_of(self, action: Any) -> list[Any]:
        return [action]

    def as_pick(self, users: Ints) -> Floats:
        if (wrong := (users < 0) | (users >= self.pick_size)).any():
            raise InputError(f"A user is from 0 to {self.pick_size - 1}, not {users[wrong][0]}.")
        picks: Floats = (users[..., None] == np.arange(self.pick_size)).astype(float)
        return picks

    def as_action(self, decision: Any) -> Any:
        if isinstance(decision, tuple) or as_array(decision).dtype.kind in "iu":
            try:
                users = self.reporting.users_of(decision)
            except InputError as error:
                if np.shape(decision)[1:] != self.action_space().shape:
                    raise
                hint = "Shares of power must be floats, even 0 and 1."
                raise InputError(f"{error} {hint}") from error
            return self.as_pick(users).reshape(len(users), -1)
        return decision

    def action_of(self, decision: Decision) -> NDArray[Any]:
        shares = np.ones(decision.users.shape) if decision.shares is None else decision.shares
        return (self.as_pick(decision.users[0]) * shares[0, :, None]).astype(np.float32).ravel()

    def _checked(self, actions: Any) -> Floats:
        """(N, B, K + M)."""
        (n_rows, n_bs, size), given = self._shape, as_array(actions)
        if given.dtype.kind not in "fiub" or given.shape != (n_rows, n_bs * size):
            bits = f", and then its {self._n_bits} bits" if self._n_bits else ""
            found = f"A batch has the shape {n_rows, n_bs * size}, not {given.shape}."
            if given.dtype.kind not in "fiub":
                found = "This is no array of real numbers."
            elif given.ndim > 1 and len(given) == n_rows:
                found = f"This one has the shape {given.shape[1:]}."
            raise InputError(
                f"With power='continuous', an action is {n_bs * size} numbers from 0 to 1: for "
                f"each of the {n_bs} BSs, one for each of its {self.pick_size} users{bits}. {found}"
            )
        return np.array(given, np.float64, order="C").reshape(self._shape)

    def submit(self, actions: Any) -> Decision:
        entries = self._checked(actions)
        users, shares = np.empty(self._shape[:2], np.int64), np.empty(self._shape[:2])
        if (wrong := read_shares(entries, self.pick_size, users, shares)) >= 0:
            raise InputError(f"BS {wrong}'s action holds NaN. Each entry is a number from 0 to 1.")
        rows = None
        if self._n_bits:
            whole = np.concatenate([users[..., None], entries[..., self.pick_size :] >= 0.5], 2)
            rows = self.reporting.submit(whole.reshape(len(users), -1))[1]
        if rows is None:
            self._last[...] = shares
        else:
            self._last[rows] = shares[rows]
        return Decision(users, users, shares, rows)
