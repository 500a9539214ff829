"""Stations whose rounds are not the environment's, as with 2 × 20 bits on 4 × 10."""

import numpy as np

from ..arrays import Ints, Observation
from ..envs.view import View
from ..scenario import Scenario
from .protocol import Scheduler


class SplitRounds(Scheduler):
    """Each of the stations' r rounds of m bits takes ⌈m / M⌉ of the env's rounds, filled with 0."""

    def __init__(self, stations: Scheduler, view: View, played: Scenario) -> None:
        own, self._form = view.scenario, view.actions
        self._stations, self._own, self.scenario = stations, own, played
        self._span = -(-own.message_bits // played.message_bits)

    @staticmethod
    def can_fit(view: View, shown: View) -> bool:
        """Whether stations with this view can play in an environment that shows the other."""
        own, played = view.scenario, shown.scenario
        n_rounds = -(-own.message_bits // played.message_bits) * own.message_rounds
        is_alike = (own.reporting, own.power) == ("messages", played.power)
        return is_alike and n_rounds <= played.message_rounds

    def reset(self) -> None:
        self._stations.n_episodes, self._stations.rng = self.n_episodes, self.rng
        self._stations.reset()

    def _ask(self, obs: Observation, n_played: int) -> Ints:
        """The stations' actions (N, B, pick + m) after `n_played` of their own rounds."""
        own, cells = self._own, obs["round"].shape[:2]
        pieces = obs["inbox"][:, :, : own.message_rounds * self._span]
        pieces = pieces.reshape(*cells, own.message_rounds, self._span, own.n_bs, -1).swapaxes(3, 4)
        inbox = pieces.reshape(*pieces.shape[:4], -1)[..., : own.message_bits]
        marks = np.tile(np.eye(own.steps_per_slot, dtype=np.float32)[n_played], (*cells, 1))
        return np.reshape(self._stations.act(obs | {"inbox": inbox, "round": marks}), (*cells, -1))

    def act(self, obs: Observation) -> Ints:
        cells, n_bits = obs["round"].shape[:2], self.scenario.message_bits
        step, size = int(obs["round"][0, 0].argmax()), self._form.pick_size
        action = np.zeros((*cells, size + n_bits), self._form.cell_space().dtype)
        n_played, piece = divmod(step, self._span)
        if step == self.scenario.message_rounds:
            action[..., :size] = self._ask(obs, self._own.message_rounds)[..., :size]
        elif n_played < self._own.message_rounds:
            if not piece:
                self._message = self._ask(obs, n_played)[..., size:]
            bits = self._message[..., piece * n_bits : (piece + 1) * n_bits]
            action[..., size : size + bits.shape[2]] = bits
        return action.reshape(len(action), -1)
