"""No central unit: the BSs broadcast bits of their own choosing, and then each picks its user."""

import math

import numpy as np
from gymnasium.spaces import Box

from ..arrays import Bools, Channels, Ints, Metric, Observation, Reports, Spaces, as_pairs
from ..channels.feed import Slot
from ..errors import check_entries
from ..scenario import BUDGET, Scenario
from ..threads import BatchPool
from .base import Reporting, Rounds, channel_space

_MOST_ENTRIES = 2**24  # of the inboxes, or of the gains, of all BSs together


def _as_shown(channels: Channels) -> Reports:
    return as_pairs(channels).astype(np.float32)


class MessageRounds(Rounds):
    """A slot is R steps in which each BS sends M bits, and one in which it picks its user."""

    def __init__(self, scenario: Scenario, n_envs: int, is_silent: bool) -> None:
        self._n_rounds, self.n_bits = scenario.message_rounds, scenario.message_bits
        self.n_played: Ints = np.zeros(n_envs, np.int64)
        #: (N, R, B, M): this slot's messages so far.
        self.inbox = np.zeros((n_envs, self._n_rounds, scenario.n_bs, self.n_bits), np.float32)
        self._last_inbox, self._is_silent = self.inbox.copy(), is_silent

    def advance(self, bits: Ints | None) -> Bools | None:
        picking: Bools = self.n_played == self._n_rounds
        talking = np.flatnonzero(~picking)
        if bits is not None and not self._is_silent:
            self.inbox[talking, self.n_played[talking]] = bits[talking]
        self.n_played += 1
        if len(talking) < len(picking):
            self._last_inbox[picking] = self.inbox[picking]
            self.n_played[picking] = self.inbox[picking] = 0
        return picking if len(talking) else None

    def messages(self, index: int) -> Reports:
        n_played = self.n_played[index]
        return np.array(self.inbox[index, :n_played] if n_played else self._last_inbox[index])


class Messages(Reporting):
    """Every entry of an observation has a leading axis of B, with what each BS sees.

    Without a metric the BSs are silent, and no bit arrives.
    """

    settings, is_central, by_link = ("reporting", *BUDGET), False, ()

    def __init__(self, scenario: Scenario, metric: Metric | None) -> None:
        super().__init__(scenario, metric)
        self.is_silent = metric is None
        self.rounds: MessageRounds = MessageRounds(scenario, 0, self.is_silent)
        self._inbox_shape = self.rounds.inbox.shape[1:]

    @property
    def content(self) -> str | None:
        n_rounds, _, n_bits = self._inbox_shape
        # In ASCII, or the ranking's CSV would start with a byte-order mark, which trips scripts.
        return None if self.is_silent else f"messages, {n_rounds}x{n_bits} bits"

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
        return max(self.scenario.n_bs * super().batch_entries(), self._inbox_entries())

    def gains_shape(self, is_required: bool, is_imported: bool) -> tuple[int, ...] | None:
        """In the simulated cluster, gains change in every slot, and so would be free messages."""
        if not (is_required or is_imported):
            return None
        shape = self.scenario.n_bs, *self.scenario.channel_shape[:3]
        advice = "Lower n_bs or n_users."
        check_entries("The stations' gains", math.prod(shape), _MOST_ENTRIES, advice)
        return shape

    def shown_gains(self, gains: Reports) -> Reports:
        return self._for_each_bs(gains)

    def _for_each_bs(self, common: Reports) -> Reports:
        return common[:, None].repeat(self.scenario.n_bs, axis=1)

    def spaces(self) -> Spaces:
        n_bs = self.scenario.n_bs
        marks = {
            "inbox": self._inbox_shape,
            "round": (self.scenario.steps_per_slot,),
            "cell": (n_bs,),
            "served": (n_bs, self.n_listed),
        }
        spaces: Spaces = {key: Box(0.0, 1.0, (n_bs, *own)) for key, own in marks.items()}
        return spaces | {"channels": channel_space(self.scenario, np.float32)}

    def _allocate(self, n_envs: int, pool: BatchPool) -> None:
        super()._allocate(n_envs, pool)
        n_bs, n_steps = self.scenario.n_bs, self.scenario.steps_per_slot
        self.rounds = MessageRounds(self.scenario, n_envs, self.is_silent)
        self._served = np.zeros(self.lists.shape, np.float32)
        self._round_marks = self._for_each_bs(np.eye(n_steps, dtype=np.float32))
        self._cell_marks = np.eye(n_bs, dtype=np.float32)[None]

    def restart(self, indices: list[int]) -> None:
        self.rounds.n_played[indices] = self.rounds.inbox[indices] = self._served[indices] = 0

    def observe(self, slot: Slot) -> Observation:
        # Idle users keep their channels, since a zero would tell of another cell's empty queue.
        return {
            "channels": (slot.unmasked or slot).cached(_as_shown).copy(),
            "inbox": self._for_each_bs(self.rounds.inbox),
            "round": self._round_marks[self.rounds.n_played],
            "cell": self._cell_marks.repeat(len(self.lists), axis=0),
            "served": self._for_each_bs(self._served),
        }

    def note_served(self, choices: Ints, served: Bools | None) -> None:
        where = slice(None) if served is None else served
        self._served[where] = (self.lists == choices[..., None])[where]
