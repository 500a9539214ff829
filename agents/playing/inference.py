"""From saved weights to decisions."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableMultiInputActorCriticPolicy as Stock

from cbf_baselines.moving.reconstruct import unmet_need
from cbf_baselines.moving.stokes import sum_rates
from cbf_baselines.moving.tracker import Tracker
from cbf_baselines.power.pair_search import best_climb
from cbf_env import DoesNotFit, InputError, Scenario, argmax_random
from cbf_env.kit.basics import Ints, Observation
from cbf_env.kit.experiments import observation_space

from ..networks.forecast import ForecastNetwork, links_of
from ..networks.memory import ReportMemory, with_memory
from ..networks.pairs import PairNetwork, States
from ..policy import POLICIES
from ..saved import Card, Weights

_TIE_TOLERANCE = 1e-5  # Logits this close, relatively, are equal but for rounding.


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """These networks gain little from threads, and one thread always rounds the same way."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def policy_space(space: spaces.Dict) -> spaces.Dict:
    """No agent sees channels. On a table, one does without the gains, so as to play any layout."""
    hidden = {"channels", "estimates"} | (set() if "base" in space.spaces else {"gains"})
    return spaces.Dict({key: entry for key, entry in space.items() if key not in hidden})


def _build(card: Card, scenario: Scenario) -> torch.nn.Module:
    space = policy_space(observation_space(scenario))
    if card.recipe.memory:
        space = with_memory(space)
    if card.recipe.policy in POLICIES:
        network = POLICIES[card.recipe.policy].NETWORK(space, card.recipe.widths, (0.0, 1.0))
        return torch.nn.ModuleDict({"network": network})
    actions: spaces.Space[Any] = spaces.Discrete((space["metrics"].shape or ())[-1])
    if "base" in space.spaces:
        actions = spaces.MultiDiscrete([scenario.n_choices] * scenario.n_bs)
    return Stock(space, actions, lambda _: 0.0, net_arch=list(card.recipe.widths))


def with_weights(build: Callable[[], torch.nn.Module], weights: Weights) -> torch.nn.Module:
    with torch.random.fork_rng(devices=[]):  # Initial weights must not use up training's draws.
        network = build()
    try:
        network.load_state_dict({key: torch.tensor(value) for key, value in weights.items()})
    except RuntimeError as error:
        raise InputError("It is damaged: its weights do not match its recipe.") from error
    return network


class GreedyInference:
    """Picks the choice with the largest logit, and breaks ties at random."""

    def __init__(self, card: Card, weights: Weights, scenario: Scenario) -> None:
        self._policy: Any = with_weights(lambda: _build(card, scenario), weights)
        self._kind, self._remembers = card.recipe.policy, card.recipe.memory

    def reset(self, n_episodes: int) -> None:
        self._memory = ReportMemory(n_episodes)

    def __call__(self, obs: Observation, rng: np.random.Generator) -> Ints:
        obs = self._memory.add(obs) if self._remembers else obs
        inputs = {key: torch.from_numpy(value) for key, value in obs.items()}
        mask = inputs.pop("action_mask", None)
        with torch.inference_mode(), one_thread():
            if self._kind == "mlp":  # It treats no two candidates alike, so it has no ties.
                actions: Ints = self._policy.get_distribution(inputs, mask).mode().numpy()
                return actions
            logits = self._policy["network"].logits(inputs, mask).numpy()
        scores = logits.reshape(-1, logits.shape[-1])
        top = scores.max(axis=1, keepdims=True)
        best = argmax_random(np.minimum(scores, top - _TIE_TOLERANCE * np.abs(top)), rng)
        return best.reshape(logits.shape[:-1])


class PairInference:
    """Searches for the set that the pair network scores highest.

    In double precision, so that rounding does not make a choice differ between processors.
    """

    def __init__(self, card: Card, weights: Weights, scenario: Scenario) -> None:
        self._network = with_weights(lambda: PairNetwork(card.recipe.widths), weights).double()
        self._remembers = card.recipe.memory

    def reset(self, n_episodes: int) -> None:
        self._states: States | None = None

    def __call__(self, obs: Observation, rng: np.random.Generator) -> Ints:
        inputs = {key: torch.from_numpy(value).double() for key, value in obs.items()}
        with torch.no_grad(), one_thread():
            values, pairs, states = self._network(inputs, self._states)
        self._states = states if self._remembers else None
        return best_climb(values.numpy(), pairs.numpy(), obs["base"].argmax(axis=2))


class ForecastInference:
    """Plays as `Reconstruct` does, on the network's forecast. It too uses double precision."""

    def __init__(self, card: Card, weights: Weights, scenario: Scenario) -> None:
        if need := unmet_need(scenario):
            raise DoesNotFit(f"It needs {need}.")
        self._network = with_weights(lambda: ForecastNetwork(card.recipe.widths), weights).double()
        self._scenario = scenario

    def reset(self, n_episodes: int) -> None:
        self._tracker = Tracker(self._scenario, n_episodes)

    def __call__(self, obs: Observation, rng: np.random.Generator) -> Ints:
        self._tracker.add(obs["metrics"])
        with torch.no_grad(), one_thread():
            forecast = self._network(links_of(self._tracker, torch.float64))
        return argmax_random(sum_rates(forecast.numpy()), rng)


#: By policy, for those that `GreedyInference` does not play.
OTHER_KINDS = {"pairs": PairInference, "forecast": ForecastInference}
