"""Rules that improve on the last slot's users, one swap at a time. They need slow fading."""

import numpy as np

from cbf_env import Scenario, from_bits
from cbf_env.kit.basics import Ints, Observation

from ..common import Array
from .base import (
    MOST_BITS,
    StationRule,
    interference,
    is_slow_network,
    losses,
    own_snr,
    swaps,
    votes,
)

_FEWEST = 5  # With fewer users to vote on, waiting for a turn loses more than the votes gain.


class BestReply(StationRule):
    """No bits: each BS takes its best swap on the users served last, which are announced for free.

    It knows what its beam would leak to those users. It does not know what its own user would
    suffer, so it goes by the long-term gains for that.
    """

    about = "Sends nothing. Each BS serves the user that goes best with those served last."

    def by_default(self, scenario: Scenario) -> bool:
        return super().by_default(scenario) and is_slow_network(scenario)

    def own_swaps(self, obs: Observation, caution: float, inertia: float) -> Array:
        """(N, K): its `values`, less caution·ln interference, and more for keeping its user."""
        sets = swaps(obs["served"].argmax(axis=2), [self.cell], self.scenario.n_users)
        worth: Array = self.values(obs, sets)[:, 0] + inertia * obs["served"][:, self.cell]
        return worth - caution * np.log(interference(obs, self.cell, self.scenario))

    def act(self, obs: Observation) -> Ints:
        known = obs, self.cell, self.scenario
        worth = 0.5 * np.log1p(own_snr(*known) / interference(*known))
        if obs["served"][0].any():  # In the first slot, the choice is Max-SINR's.
            worth += self.own_swaps(obs, caution=0.9, inertia=0.4)
        return worth.argmax(axis=1)  # type: ignore[no-any-return]


class TakeTurns(BestReply):
    """In each slot, as many cells may move as the bits allow. All BSs vote on each of their swaps.

    A moving cell's BS adds its exact values to the others' votes. With 40 bits and K = 10, cells 2t
    and 2t + 1 move in slot t, and a vote has two bits. With fewer bits, only some users get a turn.
    """

    about = "A few cells may change their user in each slot, and all BSs vote on those swaps."

    def setup(self) -> None:
        n_bs, _, n_users, _ = self.scenario.channel_shape
        n_bits = min(self.budget, MOST_BITS)
        self._width = min(6, max(2, n_bits // (n_bs * n_users)), n_bits)
        n_votes = n_bits // self._width
        self._n_movers, self._n_named = min(n_bs, n_votes // n_users or 1), min(n_users, n_votes)
        self._step = 0.6 * 1.8 ** (2 - self._width)
        self.message_rounds, self.message_bits = 1, self._n_movers * self._n_named * self._width

    def reset(self) -> None:
        self._slot = -1

    def send(self, obs: Observation) -> Ints:
        (n_bs, _, n_users, _), base = self.scenario.channel_shape, obs["served"].argmax(axis=2)
        self._slot += 1
        self._movers = (self._slot * self._n_movers + np.arange(self._n_movers)) % n_bs
        #: (N, movers, named): the users that are voted on, among them the one served last.
        turn = self._slot // n_bs * (self._n_named - 1) + np.arange(self._n_named)
        self._named = np.tile(turn % n_users, (len(base), self._n_movers, 1))
        kept = base[:, self._movers]
        is_named = (self._named == kept[..., None]).any(axis=2)
        self._named[..., -1] = np.where(is_named, self._named[..., -1], kept)
        sets = np.take_along_axis(swaps(base, self._movers, n_users), self._named[..., None], 2)
        return self.message(votes(self.values(obs, sets), self._width, self._step), self._width)

    def act(self, obs: Observation) -> Ints:
        if not obs["served"][0].any() or self._n_named < min(_FEWEST, self.scenario.n_users):
            return super().act(obs)
        if self.cell not in self._movers:
            return obs["served"][:, self.cell].argmax(axis=1)  # type: ignore[no-any-return]
        mover, rows = np.argmax(self._movers == self.cell), np.arange(self.n_episodes)
        levels = from_bits(np.delete(obs["inbox"][:, 0], self.cell, axis=1), self._width)
        on_mine = levels.reshape(*levels.shape[:2], self._n_movers, -1)[:, :, mover]
        named = self._named[:, mover]
        worth = self.own_swaps(obs, caution=0.15, inertia=0.3)[rows[:, None], named]
        worth -= losses(on_mine, self._width, self._step).sum(axis=1)
        return named[rows, worth.argmax(axis=1)]  # type: ignore[no-any-return]


BEST_REPLY, TAKE_TURNS = BestReply(), TakeTurns()
