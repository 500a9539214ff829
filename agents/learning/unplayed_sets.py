"""Learning from the true rates of sets that were not played, which only a simulator can give.

The channels only give those rates: the policy never sees them. SB3's PPO collects the slots.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor
from torch.nn.utils import clip_grad_norm_, parameters_to_vector, vector_to_parameters

from cbf_env import Scenario
from cbf_env.kit.basics import Observation, as_complex
from cbf_env.kit.experiments import set_rates

from ..recipe import Recipe
from .ppo import PpoTrainer
from .wrappers import RecordedObservations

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


class PpoWithOwnLoss(PPO):
    """Descends on `loss(network, observations, sum_rates, entropy_weight)` in place of PPO's."""

    def __init__(
        self,
        envs: RecordedObservations,
        scenario: Scenario,
        loss: Any,
        *arguments: Any,
        **options: Any,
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
        for chosen in (
            chosen.numpy() for order in orders for chosen in order.split(self.batch_size)
        ):
            slots = {key: values[chosen] for key, values in rollout.items()}
            shown = {key: torch.from_numpy(slots[key]) for key in policy.observation_space}
            sum_rates = sum_rates_on(slots, self._scenario)
            loss = self._loss(policy.network, shown, sum_rates, self.ent_coef)
            policy.optimizer.zero_grad()
            loss.backward()
            clip_grad_norm_(policy.parameters(), self.max_grad_norm)
            policy.optimizer.step()
        self.logger.record("train/loss", loss.item())


class PpoWithAveragedWeights(PpoWithOwnLoss):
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


class SampledSetsTrainer(PpoTrainer):
    """A set's advantage is its sum rate less the mean of the others drawn for the same slot.

    That baseline takes out all of the channels' noise, which a critic cannot.
    """

    needs_channels, sb3_class = True, PpoWithOwnLoss

    @classmethod
    def needs(cls, scenario: Scenario, recipe: Recipe) -> dict[str, bool]:
        return {
            "the graph policy": recipe.policy == "graph",
            "the sum-rate objective": scenario.objective == "sum_rate",
            "gamma = 0": not recipe.gamma,
            "sampled_sets above 0": recipe.sampled_sets > 0,
        }

    def _algorithm(self, envs: VecEnv) -> tuple[VecEnv, Any]:
        recorded = RecordedObservations(envs)
        return recorded, functools.partial(self.sb3_class, recorded, self._scenario, self.loss)

    def loss(self, network: Any, obs: Any, sum_rates: SumRates, entropy_weight: float) -> Tensor:
        log_policy = network(obs)[0].log_softmax(2)
        chances = log_policy.clamp_min(-60.0).exp()  # Subnormal floats are very slow.
        drawn = chances.detach().flatten(0, 1).multinomial(self._recipe.sampled_sets, True)
        drawn = drawn.unflatten(0, chances.shape[:2])
        sums = sum_rates(drawn.transpose(1, 2).numpy())[:, None]
        gain = ((sums - sums.mean(2, keepdim=True)).float() * log_policy.gather(2, drawn)).mean()
        return entropy_weight * (chances * log_policy).sum(2).mean() - gain  # type: ignore[no-any-return]


class AllSetsTrainer(SampledSetsTrainer):
    """Cross-entropy to softmax(sum rate / 0.6 bit/s/Hz) over the whole table."""

    sb3_class = PpoWithAveragedWeights

    @classmethod
    def needs(cls, scenario: Scenario, recipe: Recipe) -> dict[str, bool]:
        return {
            "the candidate policy, without memory": recipe.policy == "candidate"
            and not recipe.memory,
            "the sum-rate objective": scenario.objective == "sum_rate",
            "gamma = 0": not recipe.gamma,
            "a whole table of at most 1,000 sets": not scenario.pruned
            and scenario.n_choices**scenario.n_bs <= 1000,
        }

    def loss(self, network: Any, obs: Any, sum_rates: SumRates, entropy_weight: float) -> Tensor:
        logits = network.logits(obs, None)
        sets = np.argwhere(np.ones([self._scenario.n_choices] * self._scenario.n_bs))
        wanted = (sum_rates(sets[None].repeat(len(logits), 0)) / 0.6).softmax(1).float()
        return -(wanted * logits.log_softmax(1).clamp_min(-60.0)).sum(1).mean()  # type: ignore[no-any-return]
