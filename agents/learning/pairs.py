"""Training the pair network. It plays its best set, and true rates correct the sets around it."""

import dataclasses
import math
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy, one_hot

from cbf_baselines.power.pair_search import climbs
from cbf_env import BeamformingVectorEnv, InputError, Scenario
from cbf_env.kit.basics import Observation
from cbf_env.kit.experiments import Task

from ..networks.pairs import PairNetwork, States
from ..recipe import Recipe
from .base import Trainer, vector_env
from .checkpoint import RunState
from .muon import Muon
from .unplayed_sets import sum_rates_on

_MOST_PAIRS = 2**25  # in all the slots that are held at once
_SPREAD, _SOFT_BEST = 1.0, 1.5  # in bit/s/Hz: the temperatures of the sampled sets and the labels
_SQUARES_WEIGHT = 0.1


def _nearby_sets(values: Tensor, pairs: Tensor, sets: Tensor) -> Tensor:
    """One sweep of Gibbs sampling from sets (n, S, B). Returns them one-hot, (n, S, B, K)."""
    _, n_bs, n_choices = values.shape
    marks, rows = one_hot(sets, n_choices).float(), pairs.unflatten(2, (n_bs, n_choices))
    noise = -torch.rand(marks.shape).log_().neg_().log_()
    for cell in torch.randperm(n_bs).tolist():
        worths = values[:, None, cell] + marks.flatten(2) @ rows[:, :, cell]
        marks[:, :, cell] = one_hot((worths + _SPREAD * noise[:, :, cell]).argmax(2), n_choices)
    return marks


@dataclasses.dataclass
class _Group:
    """The episodes of one update. Groups take turns, since an episode's slots are much alike."""

    envs: BeamformingVectorEnv
    obs: Observation
    states: States | None = None


class PairTrainer(Trainer):
    @classmethod
    def needs(cls, scenario: Scenario, recipe: Recipe) -> dict[str, bool]:
        return {
            "the pairs policy": recipe.policy == "pairs",
            "sampled_sets above 2": recipe.sampled_sets > 2,
        }

    def __init__(self, task: Task, state: RunState, log_folder: Path) -> None:
        recipe = state.card.recipe
        self._scenario = scenario = task.scenario
        n_slots = max(recipe.n_envs, recipe.batch_size * recipe.n_steps)
        if (size := n_slots * (scenario.n_bs * scenario.n_choices) ** 2) > _MOST_PAIRS:
            raise InputError(
                f"This would hold {size:,} pairs of choices; the limit is {_MOST_PAIRS:,}. Lower "
                "n_envs and n_steps, or set most_users or most_bs, in a recipe."
            )
        torch.manual_seed(state.fresh_seed)
        self.policy = PairNetwork(recipe.widths, math.log(scenario.snr))
        self.optimizer = Muon(self.policy.parameters())
        self._groups, n_groups = [], max(1, recipe.n_envs // recipe.batch_size)
        for index in range(n_groups):
            envs = vector_env(task, recipe.batch_size, global_csi=True)
            obs = envs.reset(seed=state.fresh_seed + index * recipe.batch_size)[0]
            # Out of step, so that the episodes' first slots do not all come together.
            for _ in range(index * min(scenario.episode_length, 100) // n_groups):
                obs = envs.step(obs["base"].argmax(axis=2))[0]
            self._groups.append(_Group(envs, obs))
        super().__init__(task, state, log_folder)

    def _play_slot(self, group: _Group) -> Tensor:
        """Returns the loss: cross-entropy to softmax(sum rate / 1.5), and the squared error."""
        recipe, obs = self._recipe, group.obs
        shown = {key: torch.from_numpy(obs[key]) for key in ("metrics", "base", "gains")}
        values, pairs, states = self.policy(shown, group.states)
        with torch.no_grad():
            sets, scores = climbs(values.numpy(), pairs.numpy(), obs["base"].argmax(axis=2))
            best = sets[np.arange(len(sets)), scores.argmax(axis=1)]
            starts = torch.randperm(max(sets.shape[1], recipe.sampled_sets)) % sets.shape[1]
            marks = _nearby_sets(
                values, pairs, torch.from_numpy(sets)[:, starts[: recipe.sampled_sets]]
            )
            marks[:, 0] = shown["base"]
            marks[:, 1] = one_hot(torch.from_numpy(best), marks.shape[3])
        true = sum_rates_on(obs, self._scenario)(marks.argmax(3).numpy()).float()
        marks = marks.flatten(2)
        guessed = (marks * (values.flatten(1)[:, None] + marks @ pairs / 2)).sum(2)
        group.obs, rewards, _, ended, _ = group.envs.step(best)
        group.states = states if recipe.memory and not ended.any() else None
        self._logger.record_mean("rollout/sum_rate", float(rewards.mean()))
        ranking = cross_entropy(guessed / _SOFT_BEST, (true / _SOFT_BEST).softmax(1))
        return ranking + _SQUARES_WEIGHT * torch.var(guessed - true, 1).mean()

    def update(self) -> None:
        """Play `n_steps` slots of each group, and take a step through them all after each."""
        state, recipe = self._state, self._recipe
        n_slots = recipe.batch_size * recipe.n_steps
        for group in self._groups:
            self.optimizer.zero_grad()
            torch.stack([self._play_slot(group) for _ in range(recipe.n_steps)]).mean().backward()
            group.states = group.states and (group.states[0].detach(), group.states[1].detach())
            torch.nn.utils.clip_grad_norm_(self.policy.parameters(), 0.2)
            self.optimizer.param_groups[0]["lr"] = (
                recipe.learning_rate * (1 - state.progress) * self._warm_up(n_slots)
            )
            self.optimizer.step()
            state.steps += n_slots

    def close(self) -> None:
        super().close()
        for group in self._groups:
            group.envs.close()
