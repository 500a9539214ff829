"""What our rules for messages share. Their constants were chosen on validation streams."""

import numpy as np
from numpy.typing import ArrayLike

from cbf_env import Scenario, Station, to_bits
from cbf_env.kit.basics import Ints, Observation, Reference

from ..common import Array, slots_left

MOST_BITS = 4096  # of one message
_KAPPA = 2.0  # WP-PRICED has the same.
_EMPTY_QUEUE, _URGENCY = -30.0, 8.0
_SLOW_FADING = 0.9


def is_slow_network(scenario: Scenario) -> bool:
    """Whether there are many cells, and the last slot's users are still a good start."""
    return scenario.layout != "cluster" and scenario.fading_correlation >= _SLOW_FADING


def interference(obs: Observation, cell: int, scenario: Scenario) -> Array:
    """1 + ρ·Σ_{j≠b} gain_j at each of a station's own users, (N, K), or 1 if it sees no gains."""
    if "gains" not in obs:
        return np.ones((len(obs["cell"]), scenario.n_users))
    others = np.exp(np.delete(obs["gains"][:, :, cell], cell, axis=1), dtype=float)
    return 1 + scenario.snr * others.sum(axis=1)  # type: ignore[no-any-return]


def own_snr(obs: Observation, cell: int, scenario: Scenario) -> Array:
    """ρ‖h‖² of a station's own users, (N, K), or 0 for one whose queue is empty."""
    snr: Array = scenario.snr * np.square(obs["channels"][:, cell], dtype=float).sum(axis=(2, 3))
    return snr * obs["queues"].any(axis=2) if "queues" in obs else snr


def swaps(base: Ints, cells: ArrayLike, n_users: int) -> Ints:
    """The sets (N, cells, K, B) in which one of `cells` changes its user in base (N, B)."""
    changes = np.asarray(cells)[:, None, None] == np.arange(base.shape[1])
    return np.where(changes, np.arange(n_users)[:, None], base[:, None, None])


def votes(values: Array, width: int, step: float) -> Ints:
    """How many steps each value is below the best on the last axis, up to `width` bits."""
    steps = (values.max(axis=-1, keepdims=True) - values) / step
    return np.minimum(steps.round(), (1 << width) - 1).astype(np.int64)  # type: ignore[no-any-return]


def losses(levels: Ints, width: int, step: float) -> Array:
    """What `votes` stand for. The last level has no lower end, so it counts a little more."""
    return step * (levels + 0.4 * (levels == (1 << width) - 1))  # type: ignore[no-any-return]


class StationRule(Station, Reference):
    """A built-in station. None has a word for silence in its protocol."""

    note, power_control = "ours", "full"

    def by_default(self, scenario: Scenario) -> bool:
        return scenario.reporting == "messages"

    @property
    def budget(self) -> int:
        """The bits of a slot."""
        return self.scenario.message_rounds * self.scenario.message_bits

    def message(self, numbers: Ints, width: int) -> Ints:
        return to_bits(numbers, width, self.scenario.message_bits)

    def need(self, obs: Observation) -> Array:
        """What serving each of its users is worth to the objective besides ln g, (N, K)."""
        if "throughput" in obs:
            return -_KAPPA * np.log(obs["throughput"], dtype=float)
        if "queues" in obs:
            urgency = _URGENCY / slots_left(obs["queues"])
            return np.where(obs["queues"].any(axis=2), urgency, _EMPTY_QUEUE)
        return np.zeros((self.n_episodes, self.scenario.n_users))

    def values(self, obs: Observation, sets: Ints) -> Array:
        """Its priced ln g plus its user's `need`, (N, …), for sets (N or 1, …, B)."""
        logs, own = self.log_metric(obs, sets), sets[..., self.cell]
        needs = np.take_along_axis(self.need(obs), own.reshape(len(own), -1), axis=1)
        return logs + needs.reshape(logs.shape)  # type: ignore[no-any-return]


class CommonKnowledgeStation(StationRule):
    """A station that keeps what all BSs know apart from what it alone does.

    Only `listen` changes its state, and reads nothing private. So in training, one object can play
    every cell.
    """

    def listen(self, obs: Observation) -> None:
        """Take in what has become common knowledge since the last step."""
        raise NotImplementedError

    def speak(self, obs: Observation) -> Ints:
        raise NotImplementedError

    def pick(self, obs: Observation) -> Ints:
        raise NotImplementedError

    def send(self, obs: Observation) -> Ints:
        self.listen(obs)
        return self.speak(obs)

    def act(self, obs: Observation) -> Ints:
        self.listen(obs)
        return self.pick(obs)
