"""Oracles, which see every channel."""

import math

from numpy.typing import ArrayLike

from cbf_env import Scenario, best_users
from cbf_env.kit.basics import Ints, Observation, Reference, TooLarge
from cbf_env.kit.experiments import check_candidates, good_users

_MOST_SEARCH_WORK = 2**22  # per sweep over the cells, which makes about a second per slot


def is_enumerable(scenario: Scenario) -> bool:
    try:
        check_candidates(scenario.n_users, scenario.n_bs, "")
    except TooLarge:
        return False
    return True


def is_searchable(scenario: Scenario) -> bool:
    """Whether a local search takes less than about a second per slot."""
    n_bs, _, n_users, n_antennas = scenario.channel_shape
    per_move = math.ceil(n_users / 16) * n_antennas * (n_antennas**2 / 6 + n_bs)
    return n_bs**2 * per_move <= _MOST_SEARCH_WORK


class Oracle(Reference):
    """Searches all sets where that is within the limit, and otherwise as LS-GCSI does."""

    metric, pruned, global_csi = None, False, True

    def search(
        self, obs: Observation, weights: ArrayLike | None = None, caps: ArrayLike | None = None
    ) -> Ints:
        if is_enumerable(self.scenario):
            return best_users(self.scenario, obs, weights, caps)
        return good_users(self.scenario, obs, self.rng, weights, caps)


class GlobalOptimum(Oracle):
    """O-GCSI: the set with the largest true sum rate on the current channel."""

    about = "The optimum: the set with the largest true sum rate, by searching all of them."

    def by_default(self, scenario: Scenario) -> bool:
        return scenario.objective != "deadline" and is_enumerable(scenario)

    def setup(self) -> None:
        check_candidates(self.scenario.n_users, self.scenario.n_bs, "Use LS-GCSI, or fewer users.")

    def act(self, obs: Observation) -> Ints:
        return best_users(self.scenario, obs)


class LocalSearch(Oracle):
    """LS-GCSI: the largest true sum rate that a local search finds."""

    note = "local search"
    about = "The best known: a seeded local search for the largest true sum rate."

    def by_default(self, scenario: Scenario) -> bool:
        return scenario.objective != "deadline" and not is_enumerable(scenario)

    def setup(self) -> None:
        if not is_searchable(self.scenario):
            raise TooLarge("Its search would take seconds per slot. Use fewer antennas or users.")

    def act(self, obs: Observation) -> Ints:
        return good_users(self.scenario, obs, self.rng)


O_GCSI, LS_GCSI = GlobalOptimum(), LocalSearch()
