"""A small network that scores every candidate with the same weights."""

from collections.abc import Sequence
from typing import Any

import torch
from gymnasium import spaces
from torch import Tensor, nn

from .candidate_features import Features, Label
from .layers import LOGIT_SCALE

Layer = tuple[Tensor, Tensor]
_CHUNK_ENTRIES = 2**18  # hidden activations at a time, to stay in the cache


class SymmetricLinear(nn.Module):
    """A dense layer with one group of `width` outputs per BS, and weights shared among BSs.

    The weight from an input about (BS j, cell a) to BS b's group depends only on which of b, j
    and a are equal. Renumbering the cells therefore only renumbers the groups.
    """

    def __init__(self, inputs: Sequence[Label], n_bs: int, width: int) -> None:
        super().__init__()
        patterns = [[(kind, j == b, a == b, a == j) for kind, j, a in inputs] for b in range(n_bs)]
        known = {pattern: index for index, pattern in enumerate(sorted(set(patterns[0])))}
        self.pattern: Tensor
        index = torch.tensor([[known[pattern] for pattern in row] for row in patterns])
        self.register_buffer("pattern", index, persistent=False)
        self.weight = nn.Parameter(torch.randn(len(known), width) * (2 / len(inputs)) ** 0.5)
        self.bias = nn.Parameter(torch.zeros(width))
        self.outputs: list[Label] = [(f"{u:03}", b, -1) for b in range(n_bs) for u in range(width)]

    def dense(self) -> Layer:
        """The weight (B·width, F) and bias (B·width, 1)."""
        weight = self.weight[self.pattern].transpose(1, 2).flatten(0, 1)
        return weight, self.bias.repeat(len(self.pattern))[:, None]


class CandidateNetwork(nn.Module):
    """Gives each candidate a logit, and an estimate of the return after choosing it."""

    def __init__(
        self,
        space: spaces.Space[Any],
        widths: Sequence[int],
        report_scaling: tuple[float, float],
    ) -> None:
        super().__init__()
        self.features = Features(space)
        self.scaling: Tensor
        self.register_buffer("scaling", torch.tensor(report_scaling))
        layers, inputs = [], self.features.labels
        for width in widths:
            layers.append(SymmetricLinear(inputs, self.features.n_bs, width))
            inputs = layers[-1].outputs
        self.hidden = nn.ModuleList(layers)
        # Zero, so that training starts from the uniform policy and no rule is built in.
        self.head = nn.Parameter(torch.zeros(2, widths[-1]))
        self.value_bias = nn.Parameter(torch.zeros(1))

    def _layers(self) -> list[Layer]:
        head = self.head * self.head.new_tensor([[LOGIT_SCALE], [1.0]]) / self.features.n_bs
        bias = torch.cat([torch.zeros_like(self.value_bias), self.value_bias])[:, None]
        hidden = [layer.dense() for layer in self.hidden if isinstance(layer, SymmetricLinear)]
        return [*hidden, (head.repeat(1, self.features.n_bs), bias)]

    @staticmethod
    def _run(layers: list[Layer], values: Tensor) -> Tensor:
        """(n, F, M) → (n, 2, M)."""
        for depth, (weight, bias) in enumerate(layers):
            values = values.relu_() if depth else values
            values = torch.baddbmm(bias, weight.expand(len(values), -1, -1), values)
        return values

    def parts(self, obs: dict[str, Tensor], mask: Tensor | None) -> list[Tensor]:
        return self.features.parts(obs, mask, self.scaling)

    def forward(self, parts: list[Tensor], mask: Tensor | None) -> tuple[Tensor, Tensor]:
        """Logits and returns of all candidates, (N, C) each."""
        layers = self._layers()
        step = max(1, _CHUNK_ENTRIES // (len(layers[0][0]) * self.features.n_candidates))
        chunks = (slice(start, start + step) for start in range(0, len(parts[0]), step))
        outputs = torch.cat([self._run(layers, self.features.expand(parts, c)) for c in chunks])
        logits, returns = outputs.unbind(1)
        return logits if mask is None else logits.masked_fill(~mask, -1e8), returns

    def logits(self, obs: dict[str, Tensor], mask: Tensor | None) -> Tensor:
        return self.forward(self.parts(obs, mask), mask)[0]

    def at(self, parts: list[Tensor], actions: Tensor) -> tuple[Tensor, Tensor]:
        """Logits and returns of the candidates `actions`, (N, M) each."""
        inputs = (
            self.features.select(parts, actions).transpose(0, 1).reshape(1, -1, actions.numel())
        )
        logits, returns = self._run(self._layers(), inputs).reshape(2, *actions.shape)
        return logits, returns
