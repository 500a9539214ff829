"""Parts that the networks share."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import torch
from gymnasium import spaces
from torch import Tensor, nn

from cbf_env import InputError

Observations = Mapping[str, Tensor]
LOGIT_SCALE = 10.0  # A sure choice takes logits far apart; this gets there sooner.
_CLIP = 6.0  # standard deviations; a report of g = 0 lies far beyond


def require_keys(space: spaces.Space[Any], *keys: str) -> dict[str, Any]:
    """The entries of an observation space that is as cbf-env made it."""
    entries: dict[str, Any] = dict(space.spaces) if isinstance(space, spaces.Dict) else {}
    n_axes = {"metrics": 3 if "base" in keys else 2, "base": 2, "gains": 3, "queues": 3}
    if any(key not in entries or len(entries[key].shape) != n_axes[key] for key in keys):
        raise InputError(
            f"This policy needs the env's own Dict observation with {', '.join(keys)}, neither "
            f"flattened nor stacked, but it got {space}. CandidatePolicy is for tables, "
            "QueuePolicy for tables with deadlines, and GraphPolicy for swaps."
        )
    return entries


def standardised(logs: Tensor, scaling: Tensor) -> Tensor:
    """For `scaling`, the mean and spread of ln g."""
    return ((logs - scaling[0]) / scaling[1]).clamp(-_CLIP, _CLIP)


def own_links(links: Tensor) -> Tensor:
    """(N, B, B, K) → (N, B, K): each BS's entries about its own users."""
    return links.diagonal(dim1=1, dim2=2).mT


def relative_throughput(throughput: Tensor) -> Tensor:
    """ln(K·T) − 1, for T (N, B, K), which does not depend on K."""
    return (throughput * throughput.shape[2]).clamp_min(1e-6).log() - 1


def with_silence(values: Tensor, n_choices: int, fill: float = 0.0, axis: int = 2) -> Tensor:
    """Per-user values, with one more entry along `axis` if silence is a choice."""
    if values.shape[axis] == n_choices:
        return values
    return torch.cat([values, torch.full_like(values.narrow(axis, 0, 1), fill)], axis)


def perceptron(n_inputs: int, widths: Sequence[int]) -> nn.Sequential:
    layers: list[nn.Module] = []
    for before, after in pairwise([n_inputs, *widths]):
        layers += [linear := nn.Linear(before, after), nn.ReLU(inplace=True)]
        nn.init.normal_(linear.weight, std=before**-0.5)
    return nn.Sequential(*layers)


def output_layer(n_inputs: int, n_outputs: int) -> nn.Linear:
    """All zeros, so that a policy starts as the uniform one."""
    layer = nn.Linear(n_inputs, n_outputs)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def correction(n_inputs: int, widths: Sequence[int], n_outputs: int) -> nn.Sequential:
    """A perceptron whose output starts at 0, to be added to a formula's."""
    return perceptron(n_inputs, widths).append(output_layer(widths[-1], n_outputs))
