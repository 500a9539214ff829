"""A graph network that scores whole sets from swap reports, where silence is a choice.

It gives each choice a value and each pair of choices a further one, as the baselines' `pair_search`
takes them, so that it can tell which swaps pay together. Its weights fit any B and K.
`pair_features` names the inputs and the axes.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from cbf_env import InputError

from .layers import Observations
from .pair_features import pair_features

#: The states of the edges (n, b, c, k, E), and of the choices (n, c, k, H).
States = tuple[Tensor, Tensor]
_ROUNDS, _RANK = 2, 8
_MOST_REMEMBERED = 3.0  # This keeps a state from growing from slot to slot.


def _of_base(values: Tensor, base: Tensor) -> Tensor:
    """(n, c, k, …) → (n, c, …), for the base choices (n, c)."""
    return values[torch.arange(len(base))[:, None], torch.arange(base.shape[1]), base]


class _Exchange(nn.Module):
    """An edge hears from its choice, its BS and both base edges; a choice from all its edges."""

    def __init__(self, edge: int, choice: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(choice)
        self.from_edge, self.from_base_edges = nn.Linear(edge, edge), nn.Linear(edge, 2 * edge)
        self.from_choice, self.from_station = nn.Linear(choice, edge), nn.Linear(choice, edge)
        self.to_edge = nn.Linear(edge, edge)
        self.to_choice = nn.Sequential(
            nn.Linear(3 * choice + 2 * edge, choice), nn.ReLU(), nn.Linear(choice, choice)
        )

    def forward(self, edges: Tensor, choices: Tensor, base: Tensor) -> States:
        normed = self.norm(choices)
        stations = _of_base(normed, base)[:, :, None]
        base_edges = _of_base(edges.permute(0, 2, 3, 1, 4), base)  # (n, c, b, E)
        out, back = self.from_base_edges(base_edges).chunk(2, 3)
        between = out.transpose(1, 2) + back + self.from_station(stations)
        messages = (
            self.from_edge(edges) + self.from_choice(normed)[:, None] + between[:, :, :, None]
        )
        messages = messages.relu_()
        own = messages.diagonal(dim1=1, dim2=2).permute(0, 3, 1, 2)
        cell = [part.expand_as(normed) for part in (stations, normed.mean(2, keepdim=True))]
        heard = torch.cat([normed, *cell, messages.sum(1) / 3, own], 3)
        return edges + self.to_edge(messages), choices + self.to_choice(heard)


class PairNetwork(nn.Module):
    """`widths` are the sizes of an edge's state and of a choice's. `log_snr` is ln ρ."""

    def __init__(self, widths: Sequence[int], log_snr: float = 0.0) -> None:
        super().__init__()
        if len(widths) != 2:
            raise InputError(f"The pairs policy takes two widths, not {list(widths)}.")
        edge, choice = widths
        self.log_snr: Tensor
        self.register_buffer("log_snr", torch.tensor(log_snr))
        shapes = {"metrics": (1, 2, 2, 2), "base": (1, 2, 2), "gains": (1, 2, 2, 1)}
        blank = pair_features({key: torch.zeros(s) for key, s in shapes.items()}, self.log_snr)
        self.edges = nn.Linear(blank[0].shape[-1], edge)
        self.choices = nn.Linear(blank[1].shape[-1], choice)
        self.recall = nn.ModuleList(nn.Linear(width, width, bias=False) for width in widths)
        self.rounds = nn.ModuleList(_Exchange(edge, choice) for _ in range(_ROUNDS))
        self.value = nn.Linear(choice, 1)
        self.edge_factors = nn.Linear(edge, 3 * _RANK, bias=False)
        self.choice_factors = nn.Linear(choice, 3 * _RANK, bias=False)
        with torch.no_grad():
            for weights in (*self.recall.parameters(), self.value.weight):
                weights.mul_(0.1)

    def _pairs(self, edges: Tensor, choices: Tensor, base: Tensor) -> Tensor:
        """Two swaps meet in any BS's beam, as choices, and where one changes the BS that the other
        disturbs. Each is a product of factors that are 0 at the base choice.
        """
        _, n_bs, n_choices, _ = choices.shape
        by_edge = self.edge_factors(edges).permute(0, 2, 3, 1, 4)  # (n, c, k, b, 3·rank)
        factors = by_edge, self.choice_factors(choices)
        (first, second, victim), (one, other, sender) = (
            (each - _of_base(each, base)[:, :, None]).flatten(1, 2).chunk(3, -1) for each in factors
        )
        pairs = first.flatten(2) @ second.flatten(2).mT + one @ other.mT
        sender = sender.unflatten(1, (n_bs, n_choices))
        pairs = pairs + torch.einsum("nibr,nbkr->nibk", victim, sender).flatten(2)
        cells = torch.arange(n_bs * n_choices) // n_choices
        return torch.where(cells != cells[:, None], 0.3 * (pairs + pairs.mT), 0.0)

    def forward(self, obs: Observations, before: States | None) -> tuple[Tensor, Tensor, States]:
        """Values (n, c, k) and pairs (n, B·K, B·K), in bit/s/Hz over the base set, and the states
        to be passed as `before` in the episode's next slot.
        """
        edges, choices, changes = pair_features(obs, self.log_snr)
        edges, choices, base = self.edges(edges), self.choices(choices), obs["base"].argmax(2)
        if before is not None:
            edges, choices = edges + self.recall[0](before[0]), choices + self.recall[1](before[1])
        for exchange in self.rounds:
            edges, choices = exchange(edges, choices, base)
        values = 3 * self.value(choices)[..., 0] + changes
        kept = [state.clamp(-_MOST_REMEMBERED, _MOST_REMEMBERED) for state in (edges, choices)]
        values = values - _of_base(values, base)[..., None]
        return values, self._pairs(edges, choices, base), (kept[0], kept[1])
