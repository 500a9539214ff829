"""`Shared-Picture`: all BSs keep the same estimate of every channel, and decide on that."""

import functools
import itertools

import numpy as np

from cbf_env import Scenario, from_bits
from cbf_env.kit.basics import Ints, Observation
from cbf_env.kit.experiments import set_rates

from .choosing import Array
from .stations import MOST_BITS, StationRule, is_slow_network, swaps, vectors

_MOST_PASSES = 8
_SERVED_WEIGHT, _PROMISE_POWER = 3.0, 0.7
_TRIED_CELLS, _TRIED_USERS = 7, 4  # in the search for a common swap
_DOUBT = 0.35  # the share of a link's unknown power that counts as interference
_INERTIA = 0.3  # in bit/s/Hz, since a BS that departs from the common choice does so unannounced


@functools.lru_cache(maxsize=8)
def codebook(n_antennas: int, width: int) -> tuple[Array, float]:
    """2^width words (…, Nt) for CN(0, I) by Lloyd's algorithm, and the variance that they leave."""
    samples = np.random.default_rng(0).normal(0, 0.5**0.5, (4096, 2 * n_antennas))
    words = samples[: 1 << width]
    for _ in range(20):
        nearest = (np.square(words).sum(axis=1) - 2 * samples @ words.T).argmin(axis=1)
        members = np.arange(len(words))[:, None] == nearest
        words = members @ samples / members.sum(axis=1, keepdims=True).clip(1)
    return words.view(complex), 2 * float(np.mean(np.square(samples - words[nearest])))


class SharedPicture(StationRule):
    """The picture holds a mean m and a variance v·gain for each vector h, as a Kalman filter would.

    With each word of its message, a BS corrects one of its vectors: m ← m + √(v·gain)·word. All can
    tell which, since they go by v, by the link's share of its user's power, and by how good the
    picture says that the user is. Then all make the same best swap on the picture's rates, and each
    BS checks its own user against its exact channels.
    """

    about = "All BSs keep one estimate of every channel, correct it bit by bit, and decide on it."

    def by_default(self, scenario: Scenario) -> bool:
        suits = is_slow_network(scenario) and scenario.objective == "sum_rate"
        return suits and super().by_default(scenario)

    def setup(self) -> None:
        n_bs, _, n_users, n_antennas = self.scenario.channel_shape
        n_bits = min(self.budget, MOST_BITS)
        self._width, self._per_pass = min(2 * n_antennas, 8, n_bits), -(-n_bs * n_users // 4)
        self._n_words = min(n_bits // self._width, _MOST_PASSES * self._per_pass)
        self.message_rounds, self.message_bits = 1, self._n_words * self._width
        self._book, self._left = codebook(n_antennas, self._width)
        self._others = 1 - np.eye(n_bs)
        if self.scenario.objective != "sum_rate":
            self.remark = "ignores the objective, and aims at the sum rate."

    def reset(self) -> None:
        self._means = np.zeros((self.n_episodes, *self.scenario.channel_shape), complex)
        self._variances, self._slot = np.ones(self._means.shape[:-1]), -1

    def _at_users(self, powers: Array) -> Array:
        """ρ times the other BSs' powers (N, B, B, K) at each user, (N, B, K)."""
        return self.scenario.snr * np.einsum("nbck,bc->nck", powers, self._others)  # type: ignore[no-any-return]

    def _promise(self) -> Array:
        """(N, B, K): each user's expected SINR by the picture, over that of its cell's best."""
        known = np.einsum("nbbka,nbbka->nbk", *[self._means.view(float)] * 2)
        unknown = np.einsum("nbbk,nbbk->nbk", self._variances, self._gains)
        sinr = (known + self.scenario.n_antennas * unknown) / (1 + self._at_users(self._gains))
        return sinr / sinr.max(axis=2, keepdims=True)  # type: ignore[no-any-return]

    def _plan(self, served: Array) -> list[tuple[Ints, Array]]:
        """For each pass, the vectors that the BSs correct, and their √(v·gain): (N, B, n) each.

        A vector is named by its place among all N·B·B·K.
        """
        promise = np.where(served, _SERVED_WEIGHT, self._promise() ** _PROMISE_POWER)
        weights = np.sqrt(self._gains / self._gains.sum(axis=1, keepdims=True)) * promise[:, None]
        places = np.arange(weights.size).reshape(*served.shape[:2], -1)
        weights = weights.reshape(places.shape) * (1 - 1e-9 * places[0, 0])  # so that none tie
        variances, passes = self._variances.ravel(), []
        for first in range(0, self._n_words, self._per_pass):
            order = np.argsort(-variances.reshape(places.shape) * weights, axis=2)
            links = places[..., :1] + order[..., : min(self._per_pass, self._n_words - first)]
            passes.append((links, np.sqrt(variances[links] * self._gains.take(links))))
            variances[links] *= self._left
        return passes

    def _nearest_words(self, true: Array, means: Array, scales: Array) -> Ints:
        """For each h of true (V, Nt), the word that brings x = m + scale·word closest to it.

        No rate depends on h's phase, so the distance is ‖x‖² − 2|xᴴh|, less what all x share.
        """
        book = self._book.conj().T
        power = 2 * scales * (means @ book).real + scales**2 * np.square(np.abs(book)).sum(axis=0)
        match = np.einsum("va,va->v", true, means.conj())[:, None] + scales * (true @ book)
        return (power - 2 * np.abs(match)).argmin(axis=1)  # type: ignore[no-any-return]

    def _correct(self, means: Array, links: Ints, scales: Array, numbers: Ints) -> None:
        for antenna, entries in enumerate(means.reshape(-1, self.scenario.n_antennas).T):
            entries[links] += scales * self._book[:, antenna].take(numbers)

    def _with_own_channels(self, obs: Observation) -> Array:
        means = self._means.copy()
        means[:, self.cell] = vectors(obs["channels"])
        return means

    def send(self, obs: Observation) -> Ints:
        memory, self._slot = self.scenario.fading_correlation, self._slot + 1
        self._means *= memory
        self._variances = memory**2 * self._variances + 1 - memory**2
        self._gains = np.exp(obs.get("gains", np.zeros(self._variances.shape)), dtype=float)
        self._passes = self._plan(obs["served"])
        both = self._with_own_channels(obs), self._means.copy()
        (true, means), numbers = (x.reshape(-1, self.scenario.n_antennas) for x in both), []
        for all_links, all_scales in self._passes:
            links, scales = all_links[:, self.cell].ravel(), all_scales[:, self.cell].ravel()
            words = self._nearest_words(true.take(links, 0), means.take(links, 0), scales[:, None])
            self._correct(means, links, scales, words)
            numbers.append(words.reshape(self.n_episodes, -1))
        return self.message(np.hstack(numbers), self._width)

    def _sum_rates(self, means: Array, variances: Array, sets: Ints) -> Array:
        """With each user's channels scaled, so that its noise covers the unknown interference."""
        noise = 1 + _DOUBT * self._at_users(variances * self._gains)
        shrinking = (1 / np.sqrt(noise)).repeat(2 * self.scenario.n_antennas, axis=2)[:, None]
        doubted = (means.view(float).reshape(*means.shape[:3], -1) * shrinking).view(complex)
        radio = self.scenario.snr, self.scenario.precoder
        return set_rates(doubted.reshape(means.shape), means, sets, *radio).sum(axis=2)  # type: ignore[no-any-return]

    def _common_choice(self, served: Array) -> Ints:
        (n_rows, n_bs, n_users), promise = served.shape, self._promise()
        base = (served if self._slot else promise).argmax(axis=2)
        cells = (self._slot * _TRIED_CELLS + np.arange(min(n_bs, _TRIED_CELLS))) % n_bs
        tried = np.argsort((served - promise)[:, cells], axis=2, kind="stable")[..., :_TRIED_USERS]
        sets = np.take_along_axis(swaps(base, cells, n_users), tried[..., None], axis=2)
        sets = np.concatenate([base[:, None], sets.reshape(n_rows, -1, n_bs)], axis=1)
        return sets[range(n_rows), self._sum_rates(self._means, self._variances, sets).argmax(1)]

    def act(self, obs: Observation) -> Ints:
        said = from_bits(obs["inbox"][:, 0], self._width)
        for first, (links, scales) in zip(itertools.count(0, self._per_pass), self._passes):
            self._correct(self._means, links, scales, said[..., first : first + self._per_pass])
        common, variances = self._common_choice(obs["served"]), self._variances.copy()
        variances[:, self.cell] = 0.0
        sets = swaps(common, [self.cell], self.scenario.n_users)[:, 0]
        rates = self._sum_rates(self._with_own_channels(obs), variances, sets)
        rates[range(len(rates)), common[:, self.cell]] += _INERTIA
        return rates.argmax(axis=1)  # type: ignore[no-any-return]


SHARED_PICTURE = SharedPicture()
