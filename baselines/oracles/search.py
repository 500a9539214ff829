"""Oracles, which see every channel."""

import math

from numpy.typing import ArrayLike

from cbf_env import Scenario, best_users
from cbf_env.kit.basics import Ints, Observation, Reference, TooLarge
from cbf_env.kit.experiments import check_candidates, good_users

_MOST_SEARCH_WORK = 2**22  # per sweep over the cells, which makes about a second per slot


def is_enumerable(scenario: Scenario) -> bool:
    try:
        check_candidates(scenario.n_choices, scenario.n_bs, "")
    except TooLarge:
        return False
    return True


def is_searchable(scenario: Scenario) -> bool:
    """Whether a local search takes less than about a second per slot."""
    n_bs, n_antennas = scenario.n_bs, scenario.n_antennas
    per_move = math.ceil(scenario.n_choices / 16) * n_antennas * (n_antennas**2 / 6 + n_bs)
    return n_bs**2 * per_move <= _MOST_SEARCH_WORK


class Oracle(Reference):
    """Searches all sets where that is within the limit, and otherwise as LS-GCSI does."""

    metric, pruned, global_csi = None, False, True

    def at_full_power(self) -> None:
        """Under continuous power the search leaves every BS on, and its row should say so."""
        if self.scenario.power == "continuous":
            self.power_control = "full"
            self.about = "The set with the largest true sum rate that it finds at full power."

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
        scenario = self.scenario
        check_candidates(scenario.n_choices, scenario.n_bs, "Use LS-GCSI, or fewer users.")
        self.at_full_power()

    def act(self, obs: Observation) -> Ints:
        return best_users(self.scenario, obs)


class LocalSearch(Oracle):
    """LS-GCSI: the largest true sum rate that a local search finds."""

    note = "local search"
    about = "The best known: a seeded local search for the largest true sum rate."

    def by_default(self, scenario: Scenario) -> bool:
        return scenario.objective != "deadline" and not is_enumerable(scenario)

    def check_size(self) -> None:
        if not is_searchable(self.scenario):
            raise TooLarge("Its search would take seconds per slot. Use fewer antennas or users.")

    def setup(self) -> None:
        self.check_size()
        self.at_full_power()

    def act(self, obs: Observation) -> ArrayLike:
        return good_users(self.scenario, obs, self.rng)


class OnOffSearch(LocalSearch):
    """LS-GCSI with silence as a choice. WMMSE never turns a beam, so this can be far ahead."""

    note, power_control = "", "on_off"
    about = "A local search for the largest true sum rate, with each BS at full power or silent."

    def by_default(self, scenario: Scenario) -> bool:
        return scenario.power == "continuous" and scenario.objective != "deadline"

    def setup(self) -> None:
        self.check_size()  # Unlike LS-GCSI, it is not held at full power.


O_GCSI, LS_GCSI, ON_OFF_GCSI = GlobalOptimum(), LocalSearch(), OnOffSearch()
