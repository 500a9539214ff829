"""One station's part of a `VoteNetwork`, played with real messages."""

import numpy as np
import torch

from cbf_env import Station
from cbf_env.kit.basics import Observation

from ..networks.channel_features import strengths_and_directions
from ..networks.votes import Poll, View, VoteNetwork


class VotingStation(Station):
    def __init__(self, network: VoteNetwork) -> None:
        self.network = network

    def _poll(self, obs: Observation) -> Poll:
        poll, n_done = self.network.opening(self.n_episodes), obs["round"][0].argmax()
        for bits in torch.tensor(obs["inbox"][:, :n_done]).unbind(1):
            poll = self.network.count(poll, bits)
        return poll

    def send(self, obs: Observation) -> np.ndarray:
        cells = torch.full((self.n_episodes,), self.cell)
        view = View(cells, *strengths_and_directions(torch.tensor(obs["channels"])))
        with torch.no_grad():
            return (self.network.urges(view, self._poll(obs)) > 0).numpy()

    def act(self, obs: Observation) -> np.ndarray:
        with torch.no_grad():
            return self.network.sets[self._poll(obs).log_odds.argmax(1), self.cell].numpy()
