"""IPPO (de Witt and others, 2020): PPO for each cell, with a critic that sees only that cell.

All cells share one actor and one critic, and get the team's reward. With messages, each bit is an
action like any other, so what it means is learned from the rewards alone.

To run a copy: cbf-env train --algorithm mine.py:train --env Muting --output runs/mine

Shapes: T steps of N environments, each with B cells that have K choices.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Bernoulli, Categorical

from cbf_agents import StationNetwork, SwapNetwork
from cbf_env import DoesNotFit, Run, Scenario, Scheduler

N_ENVS, N_MINIBATCHES, N_EPOCHS, WIDTH = 256, 4, 2, 32  # A rollout is one slot of each environment.
CLIP, ENTROPY_WEIGHT, MOST_GRADIENT_NORM = 0.2, 0.02, 0.5
GAE_LAMBDA, SWAP_DISCOUNT = 0.8, 0.4  # The discount is for swaps. With messages, a slot is a game.
USUAL_LEARNING_RATE = 3e-3
#: The best of a search on validation channels.
LEARNING_RATES = {"cbf/Muting-v0": 1e-2, "cbf/Messages-v0": 3e-3}

Network = StationNetwork | SwapNetwork


def make_network(scenario: Scenario) -> Network:
    if scenario.objective != "sum_rate" or scenario.power == "continuous":
        raise DoesNotFit("Its networks pick users for the sum rate.")
    if scenario.reporting in ("swaps", "tracking"):
        return SwapNetwork(WIDTH)
    if scenario.reporting != "messages":
        raise DoesNotFit("It has an agent in each cell, which reads swap reports or messages.")
    if scenario.message_bits != scenario.n_users or scenario.power != "full":
        raise DoesNotFit("It sends a bit for each user: it needs as many of each, and full power.")
    return StationNetwork(scenario.n_bs, scenario.message_rounds, WIDTH)


class Critic(nn.Module):
    """Values (N, B), each from one cell's own observation."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__()
        self.network = make_network(scenario)
        self.head = nn.Sequential(nn.Linear(WIDTH, 64), nn.ReLU(), nn.Linear(64, 1))

    def forward(self, inputs: Tensor) -> Tensor:
        summaries = self.network(inputs.flatten(0, 1))[1].unflatten(0, inputs.shape[:2])
        values: Tensor = self.head(summaries)[..., 0]
        return values


class ReturnScale:
    """The returns' running mean and spread. The critic works in these units."""

    def __init__(self) -> None:
        self.mean, self.spread, self._n_updates = 0.0, 1.0, 0

    def update(self, returns: Tensor) -> None:
        self._n_updates += 1
        share = max(1 / self._n_updates, 0.05)
        self.mean += share * (returns.mean().item() - self.mean)
        self.spread += share * (returns.std().item() + 1e-6 - self.spread)


class Greedy(Scheduler):
    """Each cell plays the actor's likeliest action, on its own observation."""

    per_cell = True

    def __init__(self, actor: Network, scenario: Scenario) -> None:
        self.actor, self.reporting = actor, scenario.reporting

    def act(self, obs: dict[str, np.ndarray]) -> np.ndarray:
        with torch.no_grad():
            scores = self.actor(self.actor.inputs({k: torch.tensor(v) for k, v in obs.items()}))[0]
        users = scores.argmax(1, keepdim=True)
        return np.asarray(torch.cat([users, scores > 0], 1) if "inbox" in obs else users[:, 0])


def inputs_by_cell(actor: Network, obs: dict[str, np.ndarray]) -> Tensor:
    """(N, B, …): each cell's inputs, from its own part of the vector environment's observation."""
    own = {key: torch.tensor(value) for key, value in obs.items()}
    if "inbox" not in obs:  # Swap reports come by BS, and a cell gets those about its own users.
        n_envs, n_cells = obs["base"].shape[:2]
        own |= {key: own[key].transpose(1, 2) for key in ("metrics", "gains")}
        own["cell"] = torch.eye(n_cells).expand(n_envs, -1, -1)
    inputs = actor.inputs({key: value.flatten(0, 1) for key, value in own.items()})
    return torch.unflatten(inputs, 0, own["cell"].shape[:2])


def scores_by_cell(actor: Network, inputs: Tensor) -> Tensor:
    return torch.unflatten(actor(inputs.flatten(0, 1))[0], 0, inputs.shape[:2])


def judge(scores: Tensor, users: Tensor, bits: Tensor, is_talking: Tensor) -> tuple[Tensor, Tensor]:
    """The log-probability and the entropy (N, B) of the part of each action that counts."""
    picking, talking = Categorical(logits=scores), Bernoulli(logits=scores)
    log_probability = torch.where(
        is_talking, talking.log_prob(bits).sum(2), picking.log_prob(users)
    )
    return log_probability, torch.where(is_talking, talking.entropy().sum(2), picking.entropy())


class Steps(NamedTuple):
    """What was played. Each has a leading axis of N, or of T·N for a whole rollout."""

    inputs: Tensor
    users: Tensor
    bits: Tensor
    is_talking: Tensor
    log_probabilities: Tensor
    values: Tensor  # in the critic's units


class Learner:
    def __init__(self, run: Run) -> None:
        self.scenario = run.scenario
        self.actor, self.critic = make_network(run.scenario), Critic(run.scenario)
        weights = [*self.actor.parameters(), *self.critic.parameters()]
        self.optimizer, self.scale = torch.optim.Adam(weights, eps=1e-5), ReturnScale()
        self.envs = run.make_vec(N_ENVS, autoreset_mode="SameStep")
        self.inputs = inputs_by_cell(self.actor, self.envs.reset()[0])

    def _in_rewards(self, values: Tensor) -> Tensor:
        return self.scale.mean + self.scale.spread * values

    def _value_after_slot(self, ended: np.ndarray, info: dict[str, Any]) -> Tensor:
        """γ·V of the next observation. An episode is only cut off, so its last one has a value."""
        if self.scenario.reporting == "messages":
            return torch.zeros(self.inputs.shape[:2])
        inputs = self.inputs
        if ended.any():  # All environments end together.
            last = {
                k: np.stack([obs[k] for obs in info["final_obs"]]) for k in info["final_obs"][0]
            }
            inputs = inputs_by_cell(self.actor, last)
        return SWAP_DISCOUNT * self._in_rewards(self.critic(inputs))

    @torch.no_grad()
    def collect(self) -> tuple[Steps, Tensor]:
        """Play one slot. Returns its steps, and their advantages (T·N, B) by GAE."""
        played, n_steps = [], self.scenario.steps_per_slot
        for step in range(n_steps):
            scores = scores_by_cell(self.actor, self.inputs)
            users, bits = Categorical(logits=scores).sample(), Bernoulli(logits=scores).sample()
            is_talking = torch.full(users.shape, step < n_steps - 1)
            chances = judge(scores, users, bits, is_talking)[0]
            values = self.critic(self.inputs)
            played.append(Steps(self.inputs, users, bits, is_talking, chances, values))
            actions = torch.cat([users[..., None], bits.long()], 2) if n_steps > 1 else users
            obs, rewards, _, ended, info = self.envs.step(actions.flatten(1).numpy())
            self.inputs = inputs_by_cell(self.actor, obs)
        # Only a slot's last step pays, and its rounds are not discounted.
        target = torch.tensor(rewards).float()[:, None] + self._value_after_slot(ended, info)
        advantages: list[Tensor] = []
        for earlier in reversed(played):
            value = self._in_rewards(earlier.values)
            advantages.insert(0, target - value)
            target = value + GAE_LAMBDA * advantages[0]
        return Steps(*map(torch.cat, zip(*played, strict=True))), torch.cat(advantages)

    def update(self, steps: Steps, advantages: Tensor, entropy_weight: float) -> None:
        returns = self._in_rewards(steps.values) + advantages
        self.scale.update(returns)
        targets = (returns - self.scale.mean) / self.scale.spread
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        for _ in range(N_EPOCHS):
            for rows in torch.randperm(len(targets)).chunk(N_MINIBATCHES):
                old = Steps(*(part[rows] for part in steps))
                scores = scores_by_cell(self.actor, old.inputs)
                chances, entropy = judge(scores, old.users, old.bits, old.is_talking)
                ratio, gain = (chances - old.log_probabilities).exp(), advantages[rows]
                surrogate = torch.min(ratio * gain, ratio.clamp(1 - CLIP, 1 + CLIP) * gain)
                values = self.critic(old.inputs)
                clipped = old.values + (values - old.values).clamp(-CLIP, CLIP)
                error = torch.max((values - targets[rows]) ** 2, (clipped - targets[rows]) ** 2)
                self.optimizer.zero_grad()
                (error / 2 - surrogate - entropy_weight * entropy).mean().backward()
                for network in (self.actor, self.critic):
                    nn.utils.clip_grad_norm_(network.parameters(), MOST_GRADIENT_NORM)
                self.optimizer.step()


def train(run: Run, learning_rate: float | None = None) -> Iterator[Scheduler]:
    first_rate = learning_rate or LEARNING_RATES.get(run.env_id, USUAL_LEARNING_RATE)
    learner = Learner(run)
    while True:
        yield Greedy(learner.actor, run.scenario)
        left = max(0.0, 1 - run.slots / run.budget)
        learner.optimizer.param_groups[0]["lr"] = first_rate * left
        learner.update(*learner.collect(), ENTROPY_WEIGHT * left)
