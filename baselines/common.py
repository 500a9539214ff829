"""What several families of rules share, above all the way from reports to one set."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cbf_env import DoesNotFit, Scenario, argmax_random
from cbf_env.kit.basics import Ints, Observation, Reference

Array: TypeAlias = NDArray[Any]
ON_SWAPS = ("swaps", "tracking")
_LARGEST_CHANGE = 3.0  # of ln g that counts in an overlap; g = 0 lies far beyond


class _ForOneObjective(Reference):
    OBJECTIVE: str
    EXAMPLE: str

    def by_default(self, scenario: Scenario) -> bool:
        return scenario.objective == self.OBJECTIVE and super().by_default(scenario)

    def setup(self) -> None:
        if self.scenario.objective != self.OBJECTIVE:
            raise DoesNotFit(f"It needs objective={self.OBJECTIVE!r}, as in {self.EXAMPLE}.")


class ForFairness(_ForOneObjective):
    OBJECTIVE, EXAMPLE = "proportional_fair", "cbf/Fair-v0"


class ForDeadlines(_ForOneObjective):
    OBJECTIVE, EXAMPLE = "deadline", "cbf/Traffic-v0"


def reported_metric(scenario: Scenario) -> str:
    """The name of the scenario's metric, with `auto` resolved."""
    name: str = scenario.describe()["metric"]
    return scenario.paper_metric if name == "auto" else name


def reported_rates(scenario: Scenario, reports: Array) -> Array:
    """The rate in nats that a report stands for: ln(1 + ρg), or ln g itself if that is priced."""
    if scenario.metric == "priced":
        return np.maximum(reports, 0)
    rates: Array = np.log1p(np.exp(np.minimum(reports + float(np.log(scenario.snr)), 80.0)))
    return rates


def own_links(links: Array) -> Array:
    """(N, B, B, K) → (N, B, K): each BS's entries about its own users."""
    return np.einsum("nbbk->nbk", links)  # type: ignore[no-any-return]


def of_users(links: Array, users: Ints) -> Array:
    """(N, B, B, K) → (N, B, B): each BS's entries about one user (N, B) of each cell."""
    return np.take_along_axis(links, users[:, None, :, None], 3)[..., 0]


def slots_left(queues: Array) -> Array:
    """Of each user's oldest packet, this slot included: (…, K, D) → (…, K)."""
    return (1 + (queues[..., ::-1] > 0).argmax(axis=-1)).astype(np.float32)  # type: ignore[no-any-return]


def with_empty_queue(obs: Observation, scenario: Scenario) -> Observation:
    """The observation in which any silence is one more user, who never has a packet."""
    if scenario.n_choices == scenario.n_users:
        return obs
    return obs | {"queues": np.pad(obs["queues"], [(0, 0), (0, 0), (0, 1), (0, 0)])}


def throughputs(obs: Observation, scenario: Scenario) -> Array:
    """(N, B, choices). Any silence counts as its cell's best-off user."""
    if scenario.n_choices == scenario.n_users:
        return obs["throughput"]
    return np.pad(obs["throughput"], [(0, 0), (0, 0), (0, 1)], "maximum")


def by_own_user(values: Array, obs: Observation) -> Array:
    """Per-user values (N, B, K), placed beside the reports in which that BS serves that user."""
    n_episodes, n_bs, _ = values.shape
    if "base" in obs:
        kept = np.take_along_axis(values, obs["base"].argmax(axis=2)[..., None], axis=2)
        return np.where(np.eye(n_bs, dtype=bool)[..., None], values[:, :, None], kept[..., None])
    if "listed_users" in obs:
        values = np.take_along_axis(values, obs["listed_users"], axis=2)
    n_listed = values.shape[2]
    spread = np.empty(obs["metrics"].shape, values.dtype)
    for bs in range(n_bs):
        grid = spread.reshape(n_episodes, n_bs, n_listed**bs, n_listed, -1)
        grid[:, bs] = values[:, bs, None, :, None]
    return spread


def best_reported(utilities: Array, obs: Observation, rng: np.random.Generator) -> Ints:
    """An action with a large Σ_b utility, for utilities shaped as `obs["metrics"]`."""
    if "base" not in obs:
        return argmax_random(utilities.sum(axis=1), rng)
    return _combine_swaps(utilities, obs["metrics"], obs["base"].argmax(axis=2), rng)


def _combine_swaps(utilities: Array, reports: Array, base: Ints, rng: np.random.Generator) -> Ints:
    """Make each cell's best swap, in order of gain, for as long as a gain is left.

    Two swaps that move the same BSs' reports do not add up. So a swap c that is made takes from
    the gain of every other d their overlap, λ·Σ_b |Δln g[b, c]|·|Δutility[b, d]|.
    λ = max(1/4, 10/B²) was chosen on validation streams.
    """
    _, n_bs, _, n_users = utilities.shape
    best = argmax_random(utilities.sum(axis=1).reshape(-1, n_users), rng).reshape(base.shape)

    def change(table: Array) -> Array:
        return of_users(table, best) - of_users(table, base)

    changes, caution = change(utilities), max(0.25, 10 / n_bs**2)
    overlaps = caution * np.abs(change(reports)).clip(max=_LARGEST_CHANGE).mT @ np.abs(changes)
    return make_swaps(base, best, changes.sum(axis=1), overlaps)


def make_swaps(base: Ints, best: Ints, gains: Array, overlaps: Array) -> Ints:
    """From base to best users (N, B), cell by cell. A swap c takes overlaps[n, c] off the gains."""
    episodes, users, gains = np.arange(len(base)), base.copy(), gains.copy()
    while (making := gains.max(axis=1) > 0).any():
        cells = gains.argmax(axis=1)
        users[making, cells[making]] = best[making, cells[making]]
        gains -= overlaps[episodes, cells]
        gains[episodes, cells] = -np.inf
    return users
