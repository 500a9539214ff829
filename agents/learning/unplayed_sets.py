"""Learning from the true rates of sets that were not played, which only a simulator can give.

The channels only give those rates: the policy never sees them. SB3's PPO collects the slots.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from torch import Tensor
from torch.nn.utils import clip_grad_norm_, parameters_to_vector, vector_to_parameters

from cbf_env import Scenario
from cbf_env.kit.basics import Observation, as_complex
from cbf_env.kit.experiments import set_rates

from .wrappers import Recorded

#: Gives the sum rates (N, M) of M sets in each slot, from their users (N, M, B).
SumRates = Callable[[np.ndarray], Tensor]


def sum_rates_on(slots: Observation, scenario: Scenario) -> SumRates:
    """For observations with global CSI. Any silence is one more user, whom nobody reaches."""
    silence = [(0, 0)] * 3 + [(0, scenario.n_choices - scenario.n_users), (0, 0)]
    true, known = (
        np.pad(as_complex(slots[key]), silence) if key in slots else None
        for key in ("channels", "estimates")
    )
    assert true is not None
    radio = scenario.snr, scenario.precoder
    return lambda sets: torch.from_numpy(set_rates(true, known, sets, *radio).sum(2))


class OnUnplayedSets(PPO):
    """Descends on `loss(network, observations, sum_rates, entropy_weight)` in place of PPO's."""

    def __init__(
        self, envs: Recorded, scenario: Scenario, loss: Any, *arguments: Any, **options: Any
    ) -> None:
        self._envs, self._scenario, self._loss = envs, scenario, loss
        super().__init__(*arguments, **options)

    def train(self) -> None:
        policy: Any = self.policy
        policy.set_training_mode(True)
        self._update_learning_rate(policy.optimizer)
        played = self._envs.played
        rollout = {key: np.concatenate([obs[key] for obs in played]) for key in played[0]}
        played.clear()
        orders = (torch.randperm(self.n_steps * self.n_envs) for _ in range(self.n_epochs))
        for rows in (rows.numpy() for order in orders for rows in order.split(self.batch_size)):
            slots = {key: values[rows] for key, values in rollout.items()}
            shown = {key: torch.from_numpy(slots[key]) for key in policy.observation_space}
            sum_rates = sum_rates_on(slots, self._scenario)
            loss = self._loss(policy.network, shown, sum_rates, self.ent_coef)
            policy.optimizer.zero_grad()
            loss.backward()
            clip_grad_norm_(policy.parameters(), self.max_grad_norm)
            policy.optimizer.step()
        self.logger.record("train/loss", loss.item())


class Averaged(OnUnplayedSets):
    """Between updates, the policy holds a moving average of the weights, which is less noisy."""

    _latest: Tensor | None = None

    def train(self) -> None:
        weights = list(self.policy.parameters())
        average = parameters_to_vector(weights).detach()
        if self._latest is not None:
            vector_to_parameters(self._latest, weights)
        super().train()
        self._latest = parameters_to_vector(weights).detach()
        n_updates = self.num_timesteps / (self.n_steps * self.n_envs)
        vector_to_parameters(average.lerp(self._latest, max(0.1, 3 / (2 + n_updates))), weights)
