"""`Shared-Picture`: all BSs keep the same estimate of every channel, and decide on that."""

import copy
import functools
import itertools
from dataclasses import dataclass

import numpy as np

from cbf_env import Scenario, from_bits
from cbf_env.kit.basics import Ints, Observation, as_complex
from cbf_env.kit.experiments import set_rates

from ..common import Array
from .base import MOST_BITS, CommonKnowledgeStation, is_slow_network, swaps
from .correction_code import CorrectionCode

_MOST_PASSES = 8
_LEAST_VARIANCE = 1e-12  # Channels that never change would take it to 0.
_TRIED_CELLS, _TRIED_USERS, _COMBINED = 7, 6, 5  # in the search for common swaps
_WIDEST = 8  # bits of a word
_SERVED_WEIGHT, _PROMISE_POWER, _VARIANCE_POWER = 1.5, 0.7, 0.75
_MOST_SHORTFALL, _SHORTFALL_DECAY = 5.0, 0.4  # in bit/s/Hz, and per bit/s/Hz
_DOUBT = 0.35  # the share of a link's unknown power that counts as interference
_INERTIA = 0.3  # in bit/s/Hz, since a BS that departs from the common choice does so unannounced
_code = functools.lru_cache(maxsize=8)(CorrectionCode)


@dataclass
class Beliefs:
    """A mean m and a variance v·gain for every vector h, scaled by √ρ so that the noise is 1."""

    means: Array  # (N, B, B, K, Nt)
    variances: Array  # (N, B, B, K): v
    gains: Array  # (N, B, B, K)

    def correct(self, code: CorrectionCode, links: Ints, numbers: Ints) -> None:
        """Apply a word to each of some vectors, named by their places among all N·B·B·K."""
        means, scales = self.standardised(links)
        means, left = code.corrected(means, numbers)
        self.means.reshape(-1, means.shape[1])[links] = means * scales
        self.variances.reshape(-1)[links] *= left

    def standardised(self, links: Ints) -> tuple[Array, Array]:
        """Those vectors' m / √(v·gain), and that scale: (V, Nt) and (V, 1)."""
        scales = np.sqrt(self.variances.take(links) * self.gains.take(links))[:, None]
        return self.means.reshape(-1, self.means.shape[4]).take(links, 0) / scales, scales

    def powers(self) -> Array:
        """‖m‖², (N, B, B, K)."""
        return np.einsum("...a,...a->...", *[self.means.view(float)] * 2)  # type: ignore[no-any-return]

    def promise(self) -> Array:
        """(N, B, K): each user's expected SINR, over that of its cell's best."""
        known = np.einsum("nbbka,nbbka->nbk", *[self.means.view(float)] * 2)
        unknown = np.einsum("nbbk,nbbk->nbk", self.variances, self.gains)
        sinr = (known + self.means.shape[4] * unknown) / (1 + from_others(self.gains))
        return sinr / sinr.max(axis=2, keepdims=True)  # type: ignore[no-any-return]


def from_others(powers: Array) -> Array:
    """The sum of the other BSs' powers (N, B, B, K) at each user, (N, B, K)."""
    return np.einsum("nbck,bc->nck", powers, 1 - np.eye(powers.shape[1]))  # type: ignore[no-any-return]


class SharedPicture(CommonKnowledgeStation):
    """All BSs keep the same `Beliefs`, as a Kalman filter would.

    With each word of its message, a BS corrects one of its vectors. All can tell which, since they
    go by the picture. Then all make the same best swaps on the picture's rates, and each BS checks
    its own user against its exact channels.
    """

    about = "All BSs keep one estimate of every channel, correct it bit by bit, and decide on it."

    def by_default(self, scenario: Scenario) -> bool:
        suits = is_slow_network(scenario) and scenario.objective == "sum_rate"
        return suits and super().by_default(scenario)

    def setup(self) -> None:
        n_bs, _, n_users, n_antennas = self.scenario.channel_shape
        n_bits = min(self.budget, MOST_BITS)
        self._width, self._per_pass = min(2 * n_antennas, _WIDEST, n_bits), -(-n_bs * n_users // 4)
        self._n_words = min(n_bits // self._width, _MOST_PASSES * self._per_pass)
        self.message_rounds, self.message_bits = 1, self._n_words * self._width
        self._code = _code(n_antennas, self._width)
        if self.scenario.objective != "sum_rate":
            self.remark = "ignores the objective, and aims at the sum rate."

    def reset(self) -> None:
        means = np.zeros((self.n_episodes, *self.scenario.channel_shape), complex)
        self.picture = Beliefs(means, np.ones(means.shape[:-1]), np.ones(means.shape[:-1]))
        #: (N, B, K): by how much each user's swap fell short of its cell's best, when last tried.
        self.shortfalls = np.zeros((self.n_episodes, *means.shape[2:4]))
        self._slot = -1

    def importance(self) -> Array:
        """(N, B, B, K): how much the choice depends on each vector. With v, it sets the order."""
        gains, nearness = self.picture.gains, np.exp(-_SHORTFALL_DECAY * self.shortfalls)
        users = np.where(
            self.served, _SERVED_WEIGHT, nearness * self.picture.promise() ** _PROMISE_POWER
        )
        return np.sqrt(gains / gains.sum(axis=1, keepdims=True)) * users[:, None]  # type: ignore[no-any-return]

    def cell_rates(self, picture: Beliefs, sets: Ints) -> Array:
        """(N, S, B), with each user's channels scaled so that its noise covers what is unknown."""
        means = picture.means
        noise = 1 + _DOUBT * from_others(picture.variances * picture.gains)
        shrinking = (1 / np.sqrt(noise)).repeat(2 * self.scenario.n_antennas, axis=2)[:, None]
        doubted = (means.view(float).reshape(*means.shape[:3], -1) * shrinking).view(complex)
        return set_rates(doubted.reshape(means.shape), means, sets, 1.0, self.scenario.precoder)

    def _plan(self) -> list[Ints]:
        """For each pass, the vectors (N, B, n) that the BSs correct."""
        places = np.arange(self.picture.gains.size).reshape(*self.served.shape[:2], -1)
        urgency = (self.importance() * self.picture.variances**_VARIANCE_POWER).reshape(
            places.shape
        )
        urgency *= 1 - 1e-9 * places[0, 0]  # This breaks all ties.
        passes = []
        for first in range(0, self._n_words, self._per_pass):
            order = np.argsort(-urgency, axis=2)[..., : min(self._per_pass, self._n_words - first)]
            passes.append(places[..., :1] + order)
            urgency.reshape(-1)[passes[-1]] *= self._code.typical
        return passes

    def _with_own_channels(self, obs: Observation) -> Beliefs:
        means, variances = self.picture.means.copy(), self.picture.variances.copy()
        means[:, self.cell] = self.scenario.snr**0.5 * as_complex(obs["channels"])
        variances[:, self.cell] = 0.0
        return Beliefs(means, variances, self.picture.gains)

    def _age(self, obs: Observation) -> None:
        memory, old = self.scenario.fading_correlation, self.picture
        gains = np.exp(obs.get("gains", np.zeros(old.gains.shape)), dtype=float)
        variances = (memory**2 * old.variances + (1 - memory**2)).clip(_LEAST_VARIANCE)
        self.picture = Beliefs(memory * old.means, variances, self.scenario.snr * gains)

    def listen(self, obs: Observation) -> None:
        if obs["round"][0, 0]:
            self._slot += 1
            self._age(obs)
            self.served = obs["served"]
            self._passes = self._plan()
            return
        said = from_bits(obs["inbox"][:, 0], self._width)
        for first, links in zip(itertools.count(0, self._per_pass), self._passes):
            numbers = said[..., first : first + self._per_pass]
            self.picture.correct(self._code, links.ravel(), numbers.ravel())
        self._common = self._common_choice()

    def speak(self, obs: Observation) -> Ints:
        true = self._with_own_channels(obs).means.reshape(-1, self.scenario.n_antennas)
        draft, numbers = self.picture, []
        for links in (each[:, self.cell].ravel() for each in self._passes):
            means, scales = draft.standardised(links)
            numbers.append(self._code.words(means, true.take(links, 0) / scales))
            if len(numbers) < len(self._passes):
                draft = copy.deepcopy(draft)
                draft.correct(self._code, links, numbers[-1])
        by_episode = [words.reshape(self.n_episodes, -1) for words in numbers]
        return self.message(np.hstack(by_episode), self._width)

    def _best_swaps(self) -> tuple[Ints, Ints, Array]:
        """The base (N, B); each tried cell's best swap (N, cells, B); and what those gain."""
        served, promise = self.served, self.picture.promise()
        n_episodes, n_bs, n_users = served.shape
        base = (served if self._slot else promise).argmax(axis=2)
        rows = np.arange(n_episodes)[:, None]
        cells = (self._slot * _TRIED_CELLS + np.arange(min(n_bs, _TRIED_CELLS))) % n_bs
        tried = np.argsort((served - promise)[:, cells], axis=2, kind="stable")[..., :_TRIED_USERS]
        sets = np.take_along_axis(swaps(base, cells, n_users), tried[..., None], axis=2)
        all_sets = np.concatenate([base[:, None], sets.reshape(n_episodes, -1, n_bs)], axis=1)
        sums = self.cell_rates(self.picture, all_sets).sum(axis=2)
        gains = (sums[:, 1:] - sums[:, :1]).reshape(tried.shape)
        best, shortfalls = gains.max(axis=2).clip(0), self.shortfalls
        shortfalls[:, cells] = _MOST_SHORTFALL
        shortfalls[rows[..., None], cells[:, None], tried] = best[..., None] - gains
        shortfalls[rows, cells, base[:, cells]] = best
        shortfalls.clip(0, _MOST_SHORTFALL, out=shortfalls)
        return base, sets[rows, range(len(cells)), gains.argmax(axis=2)], gains.max(axis=2)

    def _common_choice(self) -> Ints:
        """The best of all combinations of the few best swaps."""
        base, sets, gains = self._best_swaps()
        rows = np.arange(len(base))
        best = np.argsort(-gains.round(9), axis=1, kind="stable")[:, :_COMBINED]
        made = np.array(list(itertools.product((0, 1), repeat=best.shape[1])))
        sets = base[:, None] + made @ (sets[rows[:, None], best] - base[:, None])
        return sets[rows, self.cell_rates(self.picture, sets).sum(axis=2).round(9).argmax(axis=1)]  # type: ignore[no-any-return]

    def pick(self, obs: Observation) -> Ints:
        sets = swaps(self._common, [self.cell], self.scenario.n_users)[:, 0]
        rates = self.cell_rates(self._with_own_channels(obs), sets).sum(axis=2)
        rates[range(len(rates)), self._common[:, self.cell]] += _INERTIA
        return rates.argmax(axis=1)  # type: ignore[no-any-return]


SHARED_PICTURE = SharedPicture()
