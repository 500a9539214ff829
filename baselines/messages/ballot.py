"""`Ballot`: all BSs hold the same odds on the sets, and each shifts them with a codeword."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from cbf_env import Scenario, from_bits
from cbf_env.kit.basics import Ints, Observation, TooLarge

from ..common import Array
from .base import CommonKnowledgeStation, interference, is_slow_network

TOPICS = 24  # of a round after the first
_WORD_BITS, _MOST_WORDS = 10, 8  # of a message
_MOST_SETS = 1000  # A BS values at most so many before the first round.
_MOST_ENTRIES = 2**25  # of the first round's codewords, of which each BS holds two copies
_KEPT = (256, 64, 24, 24)  # sets, after each round
_BY_OTHERS = (1, 2)  # the rounds, from 0, whose topics leave out the speaker's own user
_FINER = 0.7  # Each word of a message is so much smaller than the one before.
# For each round: its codewords' size, how that falls with a topic's rank, and what a word counts.
_SPREADS, _DECAYS, _GAINS = (0.8, 1.0, 0.9, 0.85), (0.0, 0.45, 0.2, 1.7), (1.1, 1.4, 1.2, 1.15)
_CAUTION = 0.55  # With fewer words to choose from, none fits well, so later ones say less.
_HOPE = 0.9  # the temperature of the soft maximum that rates a user in the first round
_TRUST = 0.72  # This weighs a BS's own values, less what it has already said of them.
_SHARED = 0.3  # what the part of a last word counts extra that is about the other cells' users


def group_sums(values: Array, groups: Ints, n_groups: int) -> Array:
    """Sums over axis 1 by group: (N, S, …) → (N, n_groups, …). Both inputs broadcast."""
    values, groups = np.broadcast_arrays(values, groups)
    shape = (len(groups), n_groups, *groups.shape[2:])
    places = np.take_along_axis(np.arange(np.prod(shape)).reshape(shape), groups, axis=1)
    return np.bincount(places.ravel(), values.ravel(), np.prod(shape)).reshape(shape)


@dataclass(frozen=True)
class Odds:
    """What all BSs believe about the S sets that are still in the running, the likeliest first."""

    sets: Ints  # (N, S, B)
    logs: Array  # (N, S): ln of each one's chance to be the best
    said: Array  # (N, S, B): what each BS has added to that so far
    alike: Ints  # (N, S, B): a number that sets share if they differ only in that cell
    origins: Ints  # (N, S): each set's place before the last round

    @classmethod
    def among(cls, sets: Ints) -> "Odds":
        keys = sets * np.cumprod(np.full(sets.shape[2], 1_000_003))  # A hash may wrap around.
        outside = keys.sum(axis=2, keepdims=True) - keys
        order, alike = outside.argsort(axis=1), np.zeros_like(sets)
        is_new = np.diff(np.take_along_axis(outside, order, axis=1), axis=1) != 0
        np.put_along_axis(alike, order[:, 1:], is_new.cumsum(axis=1), axis=1)
        even, places = np.zeros(sets.shape[:2]), np.indices(sets.shape[:2])[1]
        return cls(sets, log_softmax(even, axis=1), np.zeros(sets.shape), alike, places)

    def after(self, shifts: Array, n_kept: int) -> "Odds":
        """With each BS's shifts (N, S, B) added, and only the likeliest sets kept."""
        logs, rows = self.logs + shifts.sum(axis=2), np.arange(len(shifts))[:, None]
        kept = rows, np.argsort(-logs.round(9), axis=1, kind="stable")[:, :n_kept]
        logs, said = log_softmax(logs[kept], axis=1), (self.said + shifts)[kept]
        return Odds(self.sets[kept], logs, said, self.alike[kept], kept[1])

    def _alike_sums(self, values: Array) -> Array:
        return group_sums(np.exp(self.logs)[..., None] * values, self.alike, self.alike.max() + 1)

    def mean_of_alike(self, values: Array) -> Array:
        """(N, S, B): the expected value, given a set's users outside each cell."""
        means = self._alike_sums(values) / self._alike_sums(np.ones(1)).clip(1e-300)
        return np.take_along_axis(means, self.alike, axis=1)

    def ranks_outside(self) -> Ints:
        """(N, S, B): the place, by total chance, of a set's users outside each cell."""
        chances = self._alike_sums(np.ones(1))
        ranks = np.argsort(-chances.round(12), axis=1, kind="stable").argsort(axis=1)
        return np.take_along_axis(ranks, self.alike, axis=1)


def likeliest_sets(logs: Array, n_sets: int) -> Ints:
    """The sets (N, n_sets or all, B) with the largest sums of their users' logs (N, B, K)."""
    (n_episodes, n_bs, n_users), rows = logs.shape, np.arange(len(logs))[:, None]
    sets, sums = np.zeros((n_episodes, 1, n_bs), np.int64), np.zeros((n_episodes, 1))
    for cell in range(n_bs):
        extended = (sums[..., None] + logs[:, None, cell]).reshape(n_episodes, -1)
        best = np.argsort(-extended.round(9), axis=1, kind="stable")[:, :n_sets]
        sets, sums = sets[rows, best // n_users], extended[rows, best]
        sets[..., cell] = best % n_users
    return sets


def _directions(turn: int, shape: tuple[int, int, int]) -> Array:
    """Random words with a mean square of 1. The legacy generator keeps them the same for good."""
    normal = np.random.RandomState(turn).standard_normal(shape)
    return normal / np.sqrt(np.square(normal).mean(axis=2, keepdims=True))  # type: ignore[no-any-return]


def shrunk(directions: Array, spread: float, decay: float) -> Array:
    """Codewords: each word of a message is finer, and says less on the less likely topics."""
    by_word = _FINER ** np.arange(len(directions))[:, None, None]
    by_rank = (1 + np.arange(directions.shape[2]) / 8) ** -decay
    return spread * by_word * by_rank * directions


class Ballot(CommonKnowledgeStation):
    """A message is the number of a codeword, which holds one shift of the log odds per topic.

    A BS's topics are its own users in round 1; the likeliest combinations of the other cells' users
    in rounds 2 and 3; and the likeliest whole sets in the last. It sends the word W that takes the
    odds p closest to those that it would wish for, q, by maximising q·W − ln(p·e^W). A long message
    holds several words, each finer than the one before. In the end each BS takes the others to
    serve the likeliest set, and picks its own user with its exact values.
    """

    about = "All BSs keep the same odds on which set is best, and each message shifts them."

    def by_default(self, scenario: Scenario) -> bool:
        return super().by_default(scenario) and not is_slow_network(scenario)

    def setup(self) -> None:
        self.message_rounds = min(len(_KEPT), max(1, self.budget // 4))
        n_bits = min(self.budget // self.message_rounds, _MOST_WORDS * _WORD_BITS)
        n_words = -(-n_bits // _WORD_BITS)
        self.width = n_bits // n_words
        self.message_bits = n_words * self.width
        if self.scenario.n_users > (most := _MOST_ENTRIES // (n_words << self.width)):
            raise TooLarge(
                f"Its codewords have an entry for each user, so at this budget it needs n_users of "
                f"at most {most:,}. Shortlist plays more."
            )
        #: For each round, (words of a message, 2^width, topics).
        self.directions = [
            _directions(turn, (n_words, 1 << self.width, TOPICS if turn else self.scenario.n_users))
            for turn in range(self.message_rounds)
        ]
        caution = min(1.0, n_bits / _WORD_BITS) ** _CAUTION
        self._books = [
            shrunk(words, _SPREADS[turn] * (caution if turn else 1.0), _DECAYS[turn])
            for turn, words in enumerate(self.directions)
        ]

    def listen(self, obs: Observation) -> None:
        self.turn = int(obs["round"][0].argmax())
        if self.turn:
            self.count(self.turn - 1, from_bits(obs["inbox"][:, self.turn - 1], self.width))

    def count(self, turn: int, numbers: Ints) -> None:
        """Take in a round's words (N, B, words)."""
        book = self._books[turn]
        words = book[range(len(book)), numbers].sum(axis=2)
        if not turn:
            self.nominate(words)
        words = np.pad(words, [(0, 0), (0, 0), (0, 1)]).transpose(0, 2, 1)
        heard = np.take_along_axis(words, self.topics, axis=1)
        shifts = _GAINS[turn] * heard
        if turn == len(_KEPT) - 1:  # A BS can make up for the rest with its own pick.
            shifts += _SHARED * self.odds.mean_of_alike(heard)
        self.advance(turn, shifts)

    def nominate(self, words: Array) -> None:
        """Enter the sets that the first words (N, B, K) speak for."""
        self.odds = Odds.among(likeliest_sets(words, _KEPT[0]))
        #: (N, S, B): the topic under which each BS speaks of each set. The last stands for none.
        self.topics = self.odds.sets

    def advance(self, turn: int, shifts: Array) -> None:
        """End a round, with each BS's shifts (N, S, B)."""
        self.odds = odds = self.odds.after(shifts, _KEPT[turn])
        ranks = odds.ranks_outside() if turn + 1 in _BY_OTHERS else np.indices(odds.sets.shape)[1]
        self.topics = np.minimum(ranks, TOPICS)

    def prospects(self, obs: Observation) -> Array:
        """(N, K, …): its users' values beside the other cells' users, or a sample of those."""
        n_bs, _, n_users, _ = self.scenario.channel_shape
        most = max(4, _MOST_SETS // n_users)
        if n_users ** (n_bs - 1) <= most:
            others = np.indices([n_users] * (n_bs - 1)).reshape(n_bs - 1, -1).T
        else:
            others = self.rng.integers(n_users, size=(most, n_bs - 1))
        sets = np.stack([np.insert(others, self.cell, user, axis=1) for user in range(n_users)])
        disturbed = np.log(interference(obs, self.cell, self.scenario))
        return self.values(obs, sets[None]) - disturbed[..., None]

    def wished(self, obs: Observation) -> Array:
        """(N, S): the log odds if this BS could say all that it knows."""
        odds = self.odds
        return odds.logs + _TRUST * (self.values(obs, odds.sets) - odds.said[..., self.cell])  # type: ignore[no-any-return]

    def speak(self, obs: Observation) -> Ints:
        if self.turn:
            both = np.exp(self.odds.logs), softmax(self.wished(obs), axis=1)
            held, wished = (group_sums(x, self.topics[..., self.cell], TOPICS + 1) for x in both)
        else:
            worth = _HOPE * logsumexp(self.prospects(obs) / _HOPE, axis=2)
            both = np.ones_like(worth), softmax(worth, axis=1)
            held, wished = (np.pad(x, [(0, 0), (0, 1)]) for x in both)
        numbers = []
        for book in self._books[self.turn]:
            factors = np.exp(book)
            fits = wished[:, :-1] @ book.T - np.log(held[:, :-1] @ factors.T + held[:, -1:])
            numbers.append(fits.round(9).argmax(axis=1))
            held[:, :-1] *= factors[numbers[-1]]
        return self.message(np.stack(numbers, axis=1), self.width)

    def own_choices(self) -> Ints:
        """(N, S): whether a set is the likeliest, or differs from that in this cell alone."""
        alike = self.odds.alike[..., self.cell]
        return alike == alike[:, :1]  # type: ignore[no-any-return]

    def best_user(self, wished: Array) -> Ints:
        best = np.where(self.own_choices(), wished.round(9), -np.inf).argmax(axis=1)
        return self.odds.sets[range(len(best)), best, self.cell]

    def pick(self, obs: Observation) -> Ints:
        return self.best_user(self.wished(obs))


BALLOT = Ballot()
