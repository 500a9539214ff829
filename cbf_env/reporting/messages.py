"""No central unit: the BSs broadcast bits of their own choosing, and then each picks its user."""

import math
from typing import Any

import numpy as np
from gymnasium.spaces import Box, MultiDiscrete
from numpy.typing import NDArray

from ..arrays import Bools, Channels, Ints, Metric, Observation, Reports, Spaces, as_pairs
from ..channels.feed import Slot
from ..errors import InputError, check_entries
from ..scenario import BUDGET, Scenario
from ..threads import RowPool
from .base import Readers, channel_space
from .per_cell import PerCellReporting

_MOST_ENTRIES = 2**24  # of the inboxes, or of the gains, of all BSs together


def _as_shown(channels: Channels) -> Reports:
    return as_pairs(channels).astype(np.float32)


class Messages(PerCellReporting):
    """A slot is R steps in which each BS sends M bits, and one in which it picks its user.

    Every entry of an observation has a leading axis of B, with what each BS sees. An action is
    each BS's user and bits, end to end. Without a metric the BSs are silent: no bit arrives.
    """

    settings, readers, by_link = ("reporting", *BUDGET), Readers.CELLS, ()

    def __init__(self, scenario: Scenario, metric: Metric | None) -> None:
        super().__init__(scenario, metric)
        self._is_silent, self.n_own_bits = metric is None, scenario.message_bits
        self._inbox_shape = (scenario.message_rounds, scenario.n_bs, scenario.message_bits)

    @property
    def content(self) -> str | None:
        n_rounds, _, n_bits = self._inbox_shape
        # In ASCII, or the ranking's CSV would start with a byte-order mark, which trips scripts.
        return None if self._is_silent else f"messages, {n_rounds}x{n_bits} bits"

    @property
    def bits_per_report(self) -> int:
        return self.scenario.message_bits

    def count_reports(self) -> float:
        return len(self.lists) * self.scenario.message_rounds

    def _inbox_entries(self) -> int:
        return self.scenario.n_bs * math.prod(self._inbox_shape)

    def check_size(self) -> None:
        advice = "Lower message_bits, message_rounds or n_bs."
        check_entries("The stations' inboxes", self._inbox_entries(), _MOST_ENTRIES, advice)

    def batch_entries(self) -> int:
        return max(math.prod(self.gains_shape()), self._inbox_entries())

    def shows_gains(self, are_free: bool) -> bool:
        entries, advice = are_free * math.prod(self.gains_shape()), "Lower n_bs or n_users."
        check_entries("The stations' gains", entries, _MOST_ENTRIES, advice)
        return are_free

    def gains_shape(self) -> tuple[int, ...]:
        return self.scenario.n_bs, *super().gains_shape()

    def shown_gains(self, gains: Reports) -> Reports:
        return self._for_each_bs(gains)

    def _for_each_bs(self, shared: Reports) -> Reports:
        return shared[:, None].repeat(self.scenario.n_bs, axis=1)

    def spaces(self, labelled: bool) -> Spaces:
        n_bs = self.scenario.n_bs
        marks = {
            "inbox": self._inbox_shape,
            "round": (self.scenario.steps_per_slot,),
            "cell": (n_bs,),
            "served": (n_bs, self.n_listed),
        }
        spaces: Spaces = {key: Box(0.0, 1.0, (n_bs, *own)) for key, own in marks.items()}
        return spaces | {"channels": channel_space(self.scenario, np.float32)}

    def _open(self, n_rows: int, pool: RowPool) -> None:
        super()._open(n_rows, pool)
        n_bs, n_steps = self.scenario.n_bs, self.scenario.steps_per_slot
        self.rounds_over: Ints = np.zeros(n_rows, np.int64)
        self._inbox = np.zeros((n_rows, *self._inbox_shape), np.float32)
        self._last_inbox = self._inbox.copy()
        self._served = np.zeros(self.lists.shape, np.float32)
        self._round_marks = self._for_each_bs(np.eye(n_steps, dtype=np.float32))
        self._cell_marks = np.eye(n_bs, dtype=np.float32)[None]
        self._sizes = self.action_space().nvec.astype(np.uint64)

    def restart(self, rows: list[int]) -> None:
        self.rounds_over[rows] = self._inbox[rows] = self._served[rows] = 0

    def observe(self, slot: Slot, labelled: bool) -> Observation:
        # With every user's channel, since a zero would tell of another cell's empty queue.
        return {
            "channels": (slot.whole or slot).shared(_as_shown).copy(),
            "inbox": self._for_each_bs(self._inbox),
            "round": self._round_marks[self.rounds_over],
            "cell": self._cell_marks.repeat(len(self.lists), axis=0),
            "served": self._for_each_bs(self._served),
        }

    def action_space(self) -> MultiDiscrete:
        own = [self.n_listed] + [2] * self.scenario.message_bits
        return MultiDiscrete(own * self.scenario.n_bs)

    def cell_action_space(self) -> MultiDiscrete:
        return MultiDiscrete(self.action_space().nvec[: 1 + self.scenario.message_bits])

    def _checked(self, actions: Any) -> Ints:
        """(N, B, 1 + M)."""
        actions, (n_rows, n_bs, n_users) = np.asarray(actions), self.lists.shape
        n_bits, shape = self.scenario.message_bits, (n_rows, len(self._sizes))
        if actions.dtype.kind not in "iu" or actions.shape != shape:
            raise InputError(
                f"With messages, an action is {shape[1]} integers: for each of the {n_bs} BSs, "
                f"its user and then its {n_bits} bits. A batch has the shape {shape}; this is "
                f"{actions.dtype} of shape {actions.shape}."
            )
        actions = actions.astype(np.int64, copy=False)
        if (wrong := actions.view(np.uint64) >= self._sizes).any():  # negative ones too
            row, place = np.argwhere(wrong)[0]
            bs, bit = divmod(place, 1 + n_bits)
            rule = "A bit is 0 or 1." if bit else f"A user is from 0 to {n_users - 1}."
            raise InputError(f"BS {bs}'s action holds {actions[row, place]}. {rule}")
        return actions.reshape(n_rows, n_bs, -1)  # type: ignore[no-any-return]

    def submit(self, actions: Any) -> tuple[Ints, Bools | None]:
        actions = self._checked(actions)
        users, picking = actions[:, :, 0].copy(), self.rounds_over == self.scenario.message_rounds
        talking = np.flatnonzero(~picking)
        if not self._is_silent:
            self._inbox[talking, self.rounds_over[talking]] = actions[talking, :, 1:]
        self.rounds_over += 1
        if len(talking) < len(users):
            self._last_inbox[picking] = self._inbox[picking]
            self.rounds_over[picking] = self._inbox[picking] = 0
            self._served[picking] = (self.lists == users[..., None])[picking]
        return users, picking if len(talking) else None

    def said(self, row: int) -> NDArray[Any]:
        if not self.rounds_over[row] and self._served[row].any():
            return self._last_inbox[row].copy()  # type: ignore[no-any-return]
        return self._inbox[row, : self.rounds_over[row]].copy()

    def masks(self, active: Bools | None) -> Bools:
        users = self.distinct(active)
        bits = np.ones((*users.shape[:2], 2 * self.scenario.message_bits), np.bool_)
        return np.concatenate([users, bits], axis=2).reshape(len(users), -1)

    def sampling_masks(self, active: Bools | None) -> None:
        """None: one for each bit would be a ragged tuple, which few libraries can carry."""
