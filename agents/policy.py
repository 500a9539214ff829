"""Our networks as Stable-Baselines3 policies."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.distributions import (
    MaskableCategoricalDistribution,
    MaskableDistribution,
)
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.preprocessing import preprocess_obs
from stable_baselines3.common.torch_layers import CombinedExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from cbf_env import InputError, Station

from .networks.candidate import CandidateNetwork
from .networks.graph import GraphNetwork
from .networks.history import HistoryNetwork
from .networks.layers import require_keys
from .networks.queues import QueueNetwork
from .networks.votes import VoteNetwork
from .playing.voting import VotingStation

_GRADIENT_SAMPLES = 24


def _draw(probabilities: Tensor, count: int) -> Tensor:
    """`count` stratified draws from each row: (N, C) → (N, count)."""
    cumulative = probabilities.cumsum(1)
    device = cumulative.device
    levels = (
        torch.arange(count, device=device) + torch.rand(len(cumulative), 1, device=device)
    ) / count
    # Strictly inside (0, 1], so that a masked candidate at either end is never drawn.
    return torch.searchsorted(cumulative, levels.clamp(1e-12, 1.0) * cumulative[:, -1:])


class _SharedWeights(MaskableActorCriticPolicy):
    """An actor and critic in one network of ours."""

    NETWORK: Any
    KEYS: tuple[str, ...] = ("metrics",)
    ACTIONS: type[spaces.Space[Any]] = spaces.Discrete

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        widths: Sequence[int] = (16, 16),
        report_scaling: tuple[float, float] = (0.0, 2.0),
        use_sde: bool = False,  # Plain PPO always passes it.
        optimizer_class: type[torch.optim.Optimizer] = torch.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
    ) -> None:
        self._check(observation_space)
        if not isinstance(action_space, self.ACTIONS):
            raise InputError(
                f"{type(self).__name__} needs the env's own action, not {action_space}."
            )
        self._network_arguments: dict[str, Any] = {
            "widths": list(widths),
            "report_scaling": report_scaling,
        }
        super().__init__(
            observation_space,
            action_space,
            lr_schedule,
            features_extractor_class=CombinedExtractor,  # The base class requires one.
            optimizer_class=optimizer_class,
            optimizer_kwargs=optimizer_kwargs,
        )

    def _check(self, observation_space: spaces.Space[Any]) -> None:
        require_keys(observation_space, *self.KEYS)

    def _new_network(self) -> Any:
        return self.NETWORK(self.observation_space, **self._network_arguments)

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = self._new_network()
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return self._network_arguments | {
            "observation_space": self.observation_space,
            "action_space": self.action_space,
            "lr_schedule": self._dummy_schedule,
        }

    def obs_to_tensor(self, observation: Any) -> tuple[Any, bool]:
        wanted = require_keys(self.observation_space)["metrics"].shape
        found = np.shape(observation.get("metrics", ())) if isinstance(observation, dict) else ()
        if wanted not in (found, found[1:]):
            raise InputError(
                f"This policy needs the env's own dict, with metrics of shape {wanted}, and not a "
                "flattened or stacked observation."
            )
        return super().obs_to_tensor(observation)

    def predict_values(self, obs: Any) -> Tensor:
        return self.forward(obs, deterministic=True)[1]


class CandidatePolicy(_SharedWeights):
    """Scores all candidate sets with one small shared network. For PPO, MaskablePPO and A2C.

    Renumbering users only renumbers the scores, and the weights fit any K. A candidate's inputs are
    each BS's report on it, and that BS's mean reports over each axis, and over all but each axis,
    of the K × … × K table. Masked repeats get no probability and count in no mean. An extra
    observation key of shape (B, K) is read as one number per user, one shaped like `metrics` as
    another table, and any other as shared numbers.

    A second output estimates each candidate's return, and the state's value is its mean under the
    policy. Gradients come from the chosen candidate and 24 drawn from the policy, which is unbiased
    and saves a backward pass through all of them.

    Give the arguments through `policy_kwargs`.

    Args:
        widths: Hidden units per BS in each layer.
        report_scaling: A mean and a spread for ln g. The default suits the registered ids.
    """

    NETWORK = CandidateNetwork

    def _inputs(self, obs: Any, action_masks: Any) -> tuple[list[Tensor], Tensor | None]:
        values = preprocess_obs(obs, self.observation_space, normalize_images=False)
        assert isinstance(values, dict)
        mask = None
        if action_masks is not None:
            mask = torch.as_tensor(action_masks, device=self.device).bool()
            mask = mask.reshape(len(values["metrics"]), -1)
        return self.network.parts(values, mask), mask

    def forward(
        self, obs: Tensor, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Actions, state values V = Σ_a π(a)·Q(a), and the actions' log-probabilities."""
        logits, returns = self.network(*self._inputs(obs, action_masks))
        log_policy = logits.log_softmax(1)
        policy = _probabilities(log_policy)
        actions = logits.argmax(1, keepdim=True) if deterministic else _draw(policy, 1)
        values = (policy * returns).sum(1, keepdim=True)
        return actions[:, 0], values, log_policy.gather(1, actions)[:, 0]

    def evaluate_actions(
        self, obs: Tensor, actions: Tensor, action_masks: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Q of the actions, for the value loss; their log-probabilities; and the entropy.

        The values are exact. The gradients are unbiased estimates from a few candidates drawn
        from π, which spares the backward pass through all C:

            ∇ln π(a) = ∇s(a) − E_π[∇s],    ∇H = −E_π[(ln π + H)·∇s].
        """
        parts, mask = self._inputs(obs, action_masks)
        actions = actions.long().reshape(-1, 1)
        with torch.no_grad():
            log_policy = self.network(parts, mask)[0].log_softmax(1)
            policy = _probabilities(log_policy)
            entropy = -(policy * log_policy).sum(1)
            drawn = _draw(policy, _GRADIENT_SAMPLES)
            surprise = -(log_policy.gather(1, drawn) + entropy[:, None])
        logits, returns = self.network.at(parts, torch.cat([actions, drawn], dim=1))
        change = logits - logits.detach()  # This is zero, but carries the gradient.
        log_probability = log_policy.gather(1, actions)[:, 0] + change[:, 0] - change[:, 1:].mean(1)
        return returns[:, :1], log_probability, entropy + (surprise * change[:, 1:]).mean(1)

    def get_distribution(
        self, obs: Any, action_masks: Any = None
    ) -> MaskableCategoricalDistribution:
        logits, _ = self.network(*self._inputs(obs, action_masks))
        return MaskableCategoricalDistribution(logits.shape[1]).proba_distribution(
            logits.contiguous()
        )


class _Factored(_SharedWeights):
    """For a network that gives logits (N, choices, options), one softmax per choice."""

    def _log_policy(self, obs: Any, action_masks: Any) -> tuple[Tensor, Tensor]:
        logits, values = self.network(obs)
        if action_masks is not None:
            mask = torch.as_tensor(action_masks, device=self.device).bool().reshape(logits.shape)
            logits = logits.masked_fill(~mask, -1e8)
        return logits.log_softmax(2), values[:, None]

    def forward(
        self, obs: Tensor, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        log_policy, values = self._log_policy(obs, action_masks)
        flat = log_policy.flatten(0, 1)
        actions = flat.argmax(1, keepdim=True) if deterministic else _draw(_probabilities(flat), 1)
        chosen = flat.gather(1, actions).view(len(values), -1).sum(1)
        return actions.view(-1, *self.action_space.shape or ()), values, chosen

    def evaluate_actions(
        self, obs: Tensor, actions: Tensor, action_masks: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        log_policy, values = self._log_policy(obs, action_masks)
        chosen = log_policy.gather(2, actions.long().reshape(len(values), -1, 1))
        return values, chosen.sum((1, 2)), -(_probabilities(log_policy) * log_policy).sum((1, 2))

    def get_distribution(self, obs: Any, action_masks: Any = None) -> MaskableDistribution:
        return self.action_dist.proba_distribution(
            self._log_policy(obs, action_masks)[0].flatten(1)
        )


class GraphPolicy(_Factored):
    """Picks each cell's user from swap reports, with weights that fit any B and K.

    It passes two rounds of messages. The first tells each user what its swap does to every BS. In
    the second, cells tell each other which swap they propose.

    It takes `CandidatePolicy`'s arguments. The first of `widths` is the size of a message.
    """

    NETWORK, KEYS, ACTIONS = GraphNetwork, ("metrics", "base", "gains"), spaces.MultiDiscrete


class QueuePolicy(_Factored):
    """Picks a set from a table of reports and the queues, with weights that fit any B and K.

    It takes `CandidatePolicy`'s arguments, and masks repeated sets by itself.
    """

    NETWORK, KEYS = QueueNetwork, ("metrics", "queues")


class _RewardOfSets(_SharedWeights):
    """For a network that gives logits (N, C), and the expected reward of a set or of its policy.

    The critic learns the reward of the set that was played, so use a discount of 0.
    """

    def forward(
        self, obs: Tensor, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        log_policy, values = self._log_policy(obs, action_masks)
        policy = _probabilities(log_policy)
        actions = log_policy.argmax(1, keepdim=True) if deterministic else _draw(policy, 1)
        return actions[:, 0], values, log_policy.gather(1, actions)[:, 0]

    def _log_policy(
        self, obs: Any, action_masks: Any, actions: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        if action_masks is not None:
            raise InputError(f"{type(self).__name__} takes no masks. Use PPO, not MaskablePPO.")
        logits, rewards = self.network(obs, actions)
        return logits.log_softmax(1), rewards[:, None]

    def evaluate_actions(
        self, obs: Tensor, actions: Tensor, action_masks: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        actions = actions.long().flatten()
        log_policy, rewards = self._log_policy(obs, action_masks, actions)
        entropy = -(_probabilities(log_policy) * log_policy).sum(1)
        return rewards, log_policy.gather(1, actions[:, None])[:, 0], entropy

    def get_distribution(self, obs: Any, action_masks: Any = None) -> MaskableDistribution:
        return self.action_dist.proba_distribution(self._log_policy(obs, action_masks)[0])


class HistoryPolicy(_RewardOfSets):
    """Scores all sets from the last few tables of reports. For PPO with a discount of 0.

    Put the environments in `VecFrameStack(envs, n_frames)`. Small shared networks read how the
    mean report on each user, and on each pair of users, has changed over those frames.

    It takes `n_frames` and `CandidatePolicy`'s arguments through `policy_kwargs`.
    """

    def __init__(self, *args: Any, n_frames: int, **kwargs: Any) -> None:
        self._n_frames = n_frames
        super().__init__(*args, **kwargs)

    def _new_network(self) -> HistoryNetwork:
        arguments = self._network_arguments
        return HistoryNetwork(self.observation_space, n_frames=self._n_frames, **arguments)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"n_frames": self._n_frames}


class VotePolicy(_RewardOfSets):
    """All stations of a track with messages, as one policy. For PPO with a discount of 0.

    Each station first nominates three of its K users, or K − 1 if that is less. In each later round
    it votes on the K likeliest sets. The bits are layers of the network, so gradients pass through
    them. So a step is a whole slot, and its action is the number of a set.

    An observation has all stations' `channels` (B, B, K, Nt, 2), and `noise` (R, B, K), which is
    added to each bit before it is rounded. `set_ppo.py` makes these. It takes `widths`.
    """

    def _check(self, observation_space: spaces.Space[Any]) -> None:
        if not {"channels", "noise"} <= require_keys(observation_space).keys():
            raise InputError(f"VotePolicy needs channels and noise, not {observation_space}.")

    def _new_network(self) -> VoteNetwork:
        assert isinstance(self.observation_space, spaces.Dict)
        return VoteNetwork(self.observation_space, self._network_arguments["widths"])

    def obs_to_tensor(self, observation: Any) -> tuple[Any, bool]:
        return MaskableActorCriticPolicy.obs_to_tensor(self, observation)  # It has no reports.

    def as_station(self) -> Station:
        """A station that plays its own part of this network, with real messages and no noise."""
        return VotingStation(self.network)


#: By a recipe's name for them.
POLICIES = {"candidate": CandidatePolicy, "graph": GraphPolicy, "queue": QueuePolicy}


def _probabilities(log_policy: Tensor) -> Tensor:
    """exp, with negligible values flushed to zero: subnormal floats are very slow."""
    return torch.nn.functional.threshold(log_policy.clamp_min(-61.0).exp(), math.exp(-60.0), 0.0)
