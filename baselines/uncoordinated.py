"""Schedulers that need no backhaul."""

import numpy as np

from cbf_env import Scenario, Station
from cbf_env.kit.basics import Ints, Observation, Reference

from .common import Array
from .messages.base import interference, own_snr


class Silent(Station):
    """A rule that needs no backhaul, played by stations that send nothing."""

    def __init__(self, rule: "Uncoordinated") -> None:
        self._rule, self.about = rule, rule.about

    def setup(self) -> None:
        self._rule.scenario = self.scenario
        self._rule.setup()

    def reset(self) -> None:
        self._rule.n_episodes, self._rule.rng = self.n_episodes, self.rng
        self._rule.reset()

    def act(self, obs: Observation) -> Ints:
        return self._rule.own_user(obs, self.cell)


class Uncoordinated(Reference):
    def as_station(self, scenario: Scenario) -> Station | None:
        return Silent(self)

    def own_user(self, obs: Observation, cell: int) -> Ints:
        """One BS's choice (N,), from a station's observation."""
        return np.asarray(self.act({}))[:, cell]


class MaxSinr(Uncoordinated):
    """Each BS serves its user with the best SINR over the other BSs' long-term gains."""

    reporting, metric, per_cell = "local", None, True
    about = "Each BS alone serves the user whose signal is best against average interference."

    def by_default(self, scenario: Scenario) -> bool:
        return scenario.reporting not in ("table", "messages") or scenario.layout != "cluster"

    def as_station(self, scenario: Scenario) -> Station | None:
        # A cluster's stations see no gains.
        return None if scenario.layout == "cluster" else Silent(self)

    def own_user(self, obs: Observation, cell: int) -> Ints:
        sinr = own_snr(obs, cell, self.scenario) / interference(obs, cell, self.scenario)
        return self.act(obs | {"sinr": np.log(sinr + 1e-300)})

    def act(self, obs: Observation) -> Ints:
        users: Ints = obs["sinr"].argmax(axis=1)
        return users


class MaxSnr(Uncoordinated):
    """Each BS serves its strongest user, who is last in its pruned list, and reports nothing."""

    metric, pruned = None, True
    about = "Each BS serves its strongest user."

    def act(self, obs: Observation) -> Ints:
        return np.full((self.n_episodes, self.scenario.n_bs), self.scenario.n_antennas)

    def own_user(self, obs: Observation, cell: int) -> Ints:
        users: Ints = own_snr(obs, cell, self.scenario).argmax(axis=1)
        return users


class RoundRobin(Uncoordinated):
    """Slot t serves user t mod K in every cell."""

    metric, pruned = None, False
    about = "Each user in turn."

    def reset(self) -> None:
        self._turns = np.zeros(self.n_episodes, np.int64)
        if self.scenario.episode_length % self.scenario.n_users:  # User 0 must not get more turns.
            self._turns = self.rng.integers(self.scenario.n_users, size=self.n_episodes)

    def act(self, obs: Observation) -> Ints:
        users = self._turns % self.scenario.n_users
        self._turns += 1
        return users[:, None].repeat(self.scenario.n_bs, axis=1)


class Random(Uncoordinated):
    """A uniformly random action. With continuous power, a random user and a random share."""

    metric = None
    about = "A uniformly random choice."

    def setup(self) -> None:
        from_lists = self.scenario.pruned and self.scenario.power != "continuous"
        self.note = "from pruned lists" if from_lists else ""

    def _picks(self) -> Array:
        """List positions (N, B), or shares (N, B, K)."""
        scenario, cells = self.scenario, (self.n_episodes, self.scenario.n_bs)
        if scenario.power == "continuous":
            users = self.rng.integers(scenario.n_users, size=(*cells, 1))
            return self.rng.random(users.shape) * (users == np.arange(scenario.n_users))  # type: ignore[no-any-return]
        n_left_out = scenario.n_users - (scenario.n_antennas + 1) if scenario.pruned else 0
        return self.rng.integers(scenario.n_choices - n_left_out, size=cells)

    def act(self, obs: Observation) -> Array:
        return self._picks().reshape(self.n_episodes, -1)

    def own_user(self, obs: Observation, cell: int) -> Array:
        return self._picks()[:, cell]


MAX_SINR, MAX_SNR, ROUND_ROBIN, RANDOM = MaxSinr(), MaxSnr(), RoundRobin(), Random()
