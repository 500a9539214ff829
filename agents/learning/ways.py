"""The ways of learning that a recipe can name."""

import dataclasses
import functools
from typing import Any

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from cbf_env import InputError, Scenario
from cbf_env.kit.basics import unknown
from cbf_env.kit.experiments import Task

from ..recipe import STATIONS, Recipe
from .unplayed_sets import Averaged, OnUnplayedSets, SumRates
from .wrappers import Recorded, RewardChanges


class Way:
    """PPO on the environment's own rewards. The other ways change a part of it."""

    #: Whether its environments give it the channels. The policy never sees them.
    global_csi = False

    def __init__(self, scenario: Scenario, recipe: Recipe) -> None:
        self.scenario, self.recipe = scenario, recipe

    def needs(self) -> dict[str, bool]:
        """What it needs of the scenario and the recipe, and whether each is so."""
        return {}

    def set_up(self, envs: VecEnv) -> tuple[VecEnv, Any]:
        """The environments to learn from, and what is called as `PPO` is."""
        has_repeats = self.scenario.pruned and self.recipe.policy != "queue"  # which masks itself
        return envs, MaskablePPO if has_repeats else PPO


class OnRewardChanges(Way):
    """PPO on each reward's rise over the one before."""

    def needs(self) -> dict[str, bool]:
        return {
            "the sum-rate objective": self.scenario.objective == "sum_rate",
            "fading_correlation ≥ 0.9": self.scenario.fading_correlation >= 0.9,
        }

    def set_up(self, envs: VecEnv) -> tuple[VecEnv, Any]:
        return super().set_up(RewardChanges(envs))


class OnSampledSets(Way):
    """A set's advantage is its sum rate less the mean of the others drawn for the same slot.

    That baseline takes out all of the channels' noise, which a critic cannot.
    """

    global_csi, algorithm = True, OnUnplayedSets

    def needs(self) -> dict[str, bool]:
        return {
            "the graph policy": self.recipe.policy == "graph",
            "the sum-rate objective": self.scenario.objective == "sum_rate",
            "gamma = 0": not self.recipe.gamma,
            "sampled_sets above 0": self.recipe.sampled_sets > 0,
        }

    def set_up(self, envs: VecEnv) -> tuple[VecEnv, Any]:
        recorded = Recorded(envs)
        return recorded, functools.partial(self.algorithm, recorded, self.scenario, self.loss)

    def loss(self, network: Any, obs: Any, sum_rates: SumRates, entropy_weight: float) -> Tensor:
        log_policy = network(obs)[0].log_softmax(2)
        chances = log_policy.clamp_min(-60.0).exp()  # subnormal floats are very slow
        drawn = chances.detach().flatten(0, 1).multinomial(self.recipe.sampled_sets, True)
        drawn = drawn.unflatten(0, chances.shape[:2])
        sums = sum_rates(drawn.transpose(1, 2).numpy())[:, None]
        gain = ((sums - sums.mean(2, keepdim=True)).float() * log_policy.gather(2, drawn)).mean()
        return entropy_weight * (chances * log_policy).sum(2).mean() - gain  # type: ignore[no-any-return]


class OnAllSets(OnSampledSets):
    """Cross-entropy to softmax(sum rate / 0.6 bit/s/Hz) over the whole table."""

    algorithm = Averaged

    def needs(self) -> dict[str, bool]:
        scenario, recipe = self.scenario, self.recipe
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
        sets = np.argwhere(np.ones([self.scenario.n_choices] * self.scenario.n_bs))
        wanted = (sum_rates(sets[None].repeat(len(logits), 0)) / 0.6).softmax(1).float()
        return -(wanted * logits.log_softmax(1).clamp_min(-60.0)).sum(1).mean()  # type: ignore[no-any-return]


class OnRehearsals(Way):
    """A station plays, and the true rates of the sets that it weighs correct it. No PPO is used."""

    def needs(self) -> dict[str, bool]:
        return {"the ballot or the picture policy": self.recipe.policy in STATIONS}


class OnSetValues(Way):
    """The pair network plays, and the true rates of the sets around its choice correct it."""

    def needs(self) -> dict[str, bool]:
        return {
            "the pairs policy": self.recipe.policy == "pairs",
            "sampled_sets above 2": self.recipe.sampled_sets > 2,
        }


WAYS = {
    "ppo": Way,
    "reward_changes": OnRewardChanges,
    "sampled_sets": OnSampledSets,
    "all_sets": OnAllSets,
    "rehearsal": OnRehearsals,
    "set_values": OnSetValues,
}


def way_for(task: Task, recipe: Recipe) -> tuple[str, Way]:
    """The first of the recipe's ways that has what it needs."""
    scenario = task.scenario
    if not task.is_imported:  # shared weights can learn on smaller, faster tasks
        n_users = min(scenario.n_users, recipe.most_users or scenario.n_users)
        n_bs = min(scenario.n_bs, recipe.most_bs or scenario.n_bs)
        scenario = dataclasses.replace(scenario, n_users=n_users, n_bs=n_bs)
    for name in recipe.learning if isinstance(recipe.learning, list) else [recipe.learning]:
        if not isinstance(name, str) or name not in WAYS:
            raise unknown("way of learning", name, WAYS)
        way = WAYS[name](scenario, recipe)
        if not (unmet := [need for need, met in way.needs().items() if not met]):
            return name, way
    raise InputError(f"learning = {name!r} needs {', and '.join(unmet)}. 'ppo' needs nothing.")
