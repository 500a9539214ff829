"""A graph network over swap reports, whose weights fit any B and K."""

from collections.abc import Iterable, Sequence
from typing import Any

import torch
from gymnasium import spaces
from torch import Tensor, nn

from .graph_features import Graph
from .layers import LOGIT_SCALE, Observations, output_layer, perceptron, require_keys

_CACHED_EDGES, _CHUNK_EDGES = 2**13, 2**16


def _by_column(layers: Iterable[nn.Module], values: Tensor) -> Tensor:
    """Apply layers to (F, …). With features first, stacking and pooling need no strided copies."""
    flat = values.flatten(1)
    for layer in layers:
        is_linear = isinstance(layer, nn.Linear)
        flat = torch.addmm(layer.bias[:, None], layer.weight, flat) if is_linear else flat.relu()  # type: ignore[index, arg-type]
    return flat.view(-1, *values.shape[1:])


class _Messages(torch.autograd.Function):
    """Σ_b relu(W·x_b): (H, F) and (N, F, B, M) → (N, H, M), with a gradient for W only.

    It works a few episodes at a time and stores no message, so that they never leave the cache.
    """

    @staticmethod
    def _messages(weight: Tensor, inputs: Tensor) -> Tensor:
        flat = torch.bmm(weight.expand(len(inputs), -1, -1), inputs.flatten(2))
        return flat.relu_().unflatten(2, inputs.shape[2:])  # type: ignore[no-any-return]

    @staticmethod
    def forward(context: Any, weight: Tensor, inputs: Tensor) -> Tensor:
        context.step = max(1, _CACHED_EDGES // inputs[0, 0].numel())
        context.save_for_backward(weight, inputs)
        return torch.cat(
            [_Messages._messages(weight, x).sum(2) for x in inputs.split(context.step)]
        )

    @staticmethod
    def backward(context: Any, gradients: Tensor) -> tuple[Tensor, None]:
        (weight, inputs), step = context.saved_tensors, context.step
        total = torch.zeros_like(weight)
        for x, gradient in zip(inputs.split(step), gradients.split(step), strict=True):
            passed = _Messages._messages(weight, x).sign_().mul_(gradient[:, :, None])
            total += (passed.flatten(2) @ x.flatten(2).transpose(1, 2)).sum(0)
        return total, None


class GraphNetwork(nn.Module):
    """Gives each user a logit within its cell, in two rounds of messages.

    `graph_features` names the inputs and the axes. A message is weighted by the share of power on
    its links, so that far cells add nothing.
    """

    def __init__(
        self, space: spaces.Space[Any], widths: Sequence[int], report_scaling: tuple[float, float]
    ) -> None:
        super().__init__()
        entries = require_keys(space, "metrics", "base", "gains")
        self.scaling: Tensor
        self.register_buffer("scaling", torch.tensor(report_scaling))
        self._packet = float(entries["queues"].high.max()) if "queues" in entries else 1.0
        blank = {key: torch.zeros(1, *entry.shape) for key, entry in entries.items()}
        graph = Graph(blank, self.scaling, self._packet)  # This only counts the features.
        n_edge, n_user = 1 + len(graph.edges()[0]), len(graph.users())  # The 1 is a bias.
        n_pair = len(graph.pairs(graph.is_base, graph.is_base[..., :1])[0])
        message, *hidden = widths if len(widths) > 1 else [*widths, *widths]
        self.edges = nn.Parameter(torch.randn(message, n_edge) * n_edge**-0.5)
        self.users = perceptron(n_user + message, hidden)
        self.pairs = perceptron(n_pair, [message, message])
        self.cells = perceptron(2 * hidden[-1] + message + 1, hidden[-1:])
        self.user_head, self.cell_head = output_layer(hidden[-1], 1), output_layer(hidden[-1], 2)

    def _stations_tell_users(self, graph: Graph) -> Tensor:
        """Round 1: users hear what their swaps do to each BS. Returns states (H, n, c, k)."""
        features, weights = graph.edges()
        # w·relu(Wx) = relu(W·wx) for w ≥ 0, which saves a pass over the messages.
        weighted = torch.stack([weights, *(weights * x for x in features.values())], dim=1)
        heard = _Messages.apply(self.edges, weighted.flatten(3))  # type: ignore[no-untyped-call]
        heard = heard.transpose(0, 1).unflatten(2, graph.is_base.shape[1:]) / 3
        return _by_column(self.users, torch.cat([torch.stack([*graph.users().values()]), heard]))

    def _cells_tell_cells(self, graph: Graph, users: Tensor, logits: Tensor) -> Tensor:
        """Round 2: cells tell each other which swap they propose.

        Returns (2, n, c): each cell's reason to keep its base user, and its share of the value.
        """
        proposal = (logits - 1e4 * graph.is_base).softmax(2)
        proposed, kept = ((logits * who).sum(2, keepdim=True) for who in (proposal, graph.is_base))
        urge = (proposed - kept) / LOGIT_SCALE
        features, weights = graph.pairs(proposal, urge)
        told = _by_column(self.pairs, torch.stack(torch.broadcast_tensors(*features.values())))
        states = [(users * who).sum(3) for who in (proposal, graph.is_base)]
        cells = torch.cat([*states, (told * weights).sum(3) / 3, urge[None, ..., 0]])
        return _by_column([*self.cells, self.cell_head], cells)

    def forward(self, obs: Observations) -> tuple[Tensor, Tensor]:
        """Logits (n, c, k), and the states' values (n,)."""
        graph = Graph(obs, self.scaling, self._packet)
        users = self._stations_tell_users(graph)
        logits = LOGIT_SCALE * _by_column([self.user_head], users)[0]
        stay, value = self._cells_tell_cells(graph, users, logits)
        return logits + LOGIT_SCALE * stay[..., None] * graph.is_base, value.mean(1)

    def logits(self, obs: Observations, mask: Tensor | None) -> Tensor:
        """For a few episodes at a time, whose edges fit the cache."""
        step = max(1, _CHUNK_EDGES // obs["metrics"][0].numel())
        parts = zip(*(value.split(step) for value in obs.values()), strict=True)
        return torch.cat([self.forward(dict(zip(obs, part, strict=True)))[0] for part in parts])
