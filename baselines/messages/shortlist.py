"""`Shortlist`: list good users, and then settle the cells in turn by votes. A beam search."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cbf_env import Scenario, from_bits
from cbf_env.kit.basics import Ints, Observation

from ..common import Array
from .base import MOST_BITS, StationRule, interference, is_slow_network, losses, swaps, votes

_MOST_SETS, _LONGEST, _LIST_BITS = 1000, 16, 12


class Agenda(NamedTuple):
    """How a budget is spent. 4 × 10 bits for 3 cells of 10 users give L = 5, W = 1 and width 2."""

    n_bits: int  # in each round
    votings: list[list[int]]  # the cells that each round after the first settles
    length: int  # L, of a list
    beam: int  # W, the partial sets that are kept
    width: int  # of a vote, in bits


def agenda_for(n_bs: int, n_users: int, budget: int, most_rounds: int) -> Agenda:
    votings = [part.tolist() for part in np.array_split(range(n_bs), min(n_bs, most_rounds - 1))]
    n_bits = min(budget // (1 + len(votings)), MOST_BITS)
    per_cell = n_bits // len(votings[0])
    n_votes = per_cell // (1 + (per_cell >= 6) + (per_cell >= 30) + (per_cell >= 160))
    length = min(n_users, _LONGEST, n_votes // (math.isqrt(n_votes // 2) or 1))
    # With so few bits, each BS names one user.
    if length < 2 or length << min(n_bits, _LIST_BITS) < n_users:
        return Agenda(min(budget, _LIST_BITS, (n_users - 1).bit_length() or 1), [], 1, 1, 0)
    beam = min(_LONGEST, n_votes // length)
    return Agenda(n_bits, votings, length, beam, min(6, per_cell // (length * beam)))


def sayable_lists(n_users: int, length: int, most: int) -> Ints:
    """All lists of `length` users or, if they are too many, `most` that name all about equally."""
    if math.comb(n_users, length) <= most:
        return np.array(list(itertools.combinations(range(n_users), length)))
    rng, per_order = np.random.default_rng(0), n_users // length
    orders = [rng.permutation(n_users)[: per_order * length] for _ in range(-(-most // per_order))]
    return np.concatenate(orders).reshape(-1, length)[:most]


class Shortlist(StationRule):
    """In round 1 each BS lists its L best users, by that list's number in a common table.

    Each later round settles a cell, or several if the rounds are too few. All BSs hold the same W
    partial sets, and vote on each way to extend them with a listed user. The W with the best sum of
    votes go on. The last cell's BS makes the final choice on its exact values.
    """

    about = "Each BS lists its best users, and then all vote on one cell's list in each round."

    def by_default(self, scenario: Scenario) -> bool:
        return super().by_default(scenario) and not is_slow_network(scenario)

    def setup(self) -> None:
        n_bs, _, n_users, _ = self.scenario.channel_shape
        plan = agenda_for(n_bs, n_users, self.budget, max(4, self.scenario.message_rounds))
        self._plan, self._list_bits = plan, min(plan.n_bits, _LIST_BITS)
        self.message_rounds, self.message_bits = 1 + len(plan.votings), plan.n_bits
        self._sayable = sayable_lists(n_users, plan.length, 1 << self._list_bits)

    def _outlook(self, obs: Observation, cell: int, unsettled: Iterable[int], hope: float) -> Array:
        """(N, W, L): each listed user of `cell` beside each partial set, by the soft maximum of its
        values over the lists of the other unsettled cells, or over a sample of those.

        That is hope·ln Σ exp(value / hope), which a large `hope` makes a mean.
        """
        lists, sets = self._lists, self._sets
        others, length = [other for other in unsettled if other != cell], lists.shape[2]
        count, most = length ** len(others), max(4, _MOST_SETS // (sets.shape[1] * length))
        if count <= most:
            places = np.indices([length] * len(others)).reshape(len(others), count)
        else:
            places = self.rng.integers(length, size=(len(others), most))
        whole = np.tile(sets[:, :, None, None], (1, 1, length, places.shape[1], 1))
        whole[..., cell] = lists[:, None, cell, :, None]
        for other, chosen in zip(others, places, strict=True):
            whole[..., other] = lists[:, None, None, other, chosen]
        return hope * np.log(np.exp(self.values(obs, whole) / hope).sum(axis=3))  # type: ignore[no-any-return]

    def _list(self, obs: Observation) -> Ints:
        n_bs, _, n_users, _ = self.scenario.channel_shape
        self._lists = np.tile(np.arange(n_users), (1, n_bs, 1))
        self._sets = np.zeros((1, 1, n_bs), np.int64)
        self._worth = self._outlook(obs, self.cell, range(n_bs), hope=1.0)[:, 0]
        self._worth -= np.log(interference(obs, self.cell, self.scenario))
        hopes = np.exp(self._worth - self._worth.max(axis=1, keepdims=True))
        return self.message(hopes[:, self._sayable].sum(axis=2).argmax(axis=1), self._list_bits)

    def _step(self, voting: int) -> float:
        """Of a vote, in ln g. Values differ more with fewer cells left, and in a wider beam."""
        plan = self._plan
        by_cells_left = (1.2, 1.0, 0.7)[min(len(plan.votings) - 1 - voting, 2)]
        return float(by_cells_left * 2.2 ** (2 - plan.width) * plan.beam**0.25)

    def _count_votes(self, said: Array, voting: int) -> None:
        plan, rows = self._plan, np.arange(len(said))[:, None]
        shape = (*said.shape[:2], len(plan.votings[voting]), self._sets.shape[1], plan.length)
        levels = from_bits(said, plan.width)[..., : math.prod(shape[2:])].reshape(shape)
        parents, total = np.tile(np.arange(shape[3]), (len(rows), 1)), np.zeros((len(rows), 1))
        for index, cell in enumerate(plan.votings[voting]):
            by_bs = losses(levels[rows, :, index, parents], plan.width, self._step(voting))
            extended = (total[..., None] + by_bs.sum(axis=2)).round(6)  # Rounding makes ties exact.
            best = np.argsort(extended.reshape(len(rows), -1), axis=1, kind="stable")
            kept, places = np.divmod(best[:, : plan.beam], plan.length)
            parents, total = parents[rows, kept], extended[rows, kept, places]
            self._sets = self._sets[rows, kept]
            self._sets[..., cell] = self._lists[rows, cell, places]
        #: (N, L): what the other BSs lose by each of the last cell's users, beside the best set.
        self._objections = by_bs[rows[:, 0], kept[:, 0], :-1].sum(axis=1)

    def _hear(self, obs: Observation) -> int:
        """Take in the round that has just ended, and return how many have."""
        over = int(obs["round"][0].argmax())
        if over == 1:
            self._lists = self._sayable[from_bits(obs["inbox"][:, 0], self._list_bits)[..., 0]]
            self._sets = self._lists[:, None, :, 0].copy()
        elif over:
            self._count_votes(obs["inbox"][:, over - 1], over - 2)
        return over

    def send(self, obs: Observation) -> Ints:
        if (voting := self._hear(obs) - 1) < 0:
            return self._list(obs)
        cells, *later = self._plan.votings[voting:]
        unsettled = [cell for group in (cells, *later) for cell in group]
        hope = 2.5 if len(unsettled) <= 2 else 1.4
        outlooks = [self._outlook(obs, cell, unsettled, hope) for cell in cells]
        by_cell = np.stack(outlooks, axis=1).reshape(self.n_episodes, len(cells), -1)
        return self.message(votes(by_cell, self._plan.width, self._step(voting)), self._plan.width)

    def act(self, obs: Observation) -> Ints:
        self._hear(obs)
        (n_bs, _, n_users, _), best = self.scenario.channel_shape, self._sets[:, 0]
        # One reply gains nothing from names that are untrue, or among many cells.
        if not self._plan.votings and (len(self._sayable) < n_users or n_bs > 4):
            return self._worth.argmax(axis=1)  # type: ignore[no-any-return]
        if self.cell < n_bs - 1:
            return best[:, self.cell]
        worth = self.values(obs, swaps(best, [self.cell], n_users))[:, 0]
        if not self._plan.votings:
            return worth.argmax(axis=1)  # type: ignore[no-any-return]
        rows, listed = np.arange(len(best)), self._lists[:, -1]
        return listed[rows, (worth[rows[:, None], listed] - self._objections).argmax(axis=1)]  # type: ignore[no-any-return]


SHORTLIST = Shortlist()
