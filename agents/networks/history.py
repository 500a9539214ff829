"""A network that scores every set from the last few tables of reports."""

import itertools
from collections.abc import Sequence
from typing import Any

import torch
from gymnasium import spaces
from torch import Tensor, nn

from cbf_env import InputError

from .layers import LOGIT_SCALE, Observations, correction, output_layer, require_keys, standardised


class HistoryNetwork(nn.Module):
    """Gives each set a logit, and an estimate of its reward. Each is a sum over the BSs b:

        Σ_b ( w·x_b + Σ_G f(the mean of x_b over all sets that have this set's users in G) )

    x_b holds b's last T reports on the set, and G is any one cell or pair of cells, short of all.
    The small network f depends only on the size of G, and on whether b's own cell is in it.
    """

    def __init__(
        self,
        space: spaces.Space[Any],
        widths: Sequence[int],
        report_scaling: tuple[float, float],
        n_frames: int,
    ) -> None:
        super().__init__()
        n_bs, n_stacked = require_keys(space, "metrics")["metrics"].shape
        n_users = round((n_stacked / n_frames) ** (1 / n_bs))
        if n_frames * n_users**n_bs != n_stacked:
            raise InputError(f"{space} does not hold a stack of n_frames = {n_frames} tables.")
        self._n_bs, self._n_frames, self._grid = n_bs, n_frames, [n_users] * n_bs
        self.scaling: Tensor
        self.register_buffer("scaling", torch.tensor(report_scaling))
        self.sets = output_layer(n_frames, 2)
        # There are K times as many pairs as users, so pairs get a smaller network.
        narrow = [max(1, widths[0] // 4)]
        self.users = nn.ModuleList(correction(n_frames, widths, 2) for _ in range(2))
        self.pairs = nn.ModuleList(correction(n_frames, narrow, 2) for _ in range(2))

    def _of_sets(self, tables: Tensor) -> Tensor:
        """Σ_b w·x_b: (N, B, T, K, …, K) → (N, 2, K, …, K). Scaling w spares a pass over x."""
        weight = (self.sets.weight / self.scaling[1]).repeat(1, self._n_bs)
        reports = tables.flatten(1, 2).flatten(2)
        scores = torch.baddbmm(self.sets.bias[:, None], weight.expand(len(tables), -1, -1), reports)
        return scores.view(-1, 2, *self._grid)

    def _of_group(self, means: Tensor, cells: tuple[int, ...]) -> Tensor:
        """Σ_b f for one G: (N, B, T, K or 1, …) → (N, 2, K or 1, …)."""
        networks = self.users if len(cells) == 1 else self.pairs
        series = standardised(means, self.scaling).flatten(3).mT.unbind(1)
        scores = torch.stack([networks[bs in cells](own) for bs, own in enumerate(series)]).sum(0)
        return scores.mT.reshape(-1, 2, *means.shape[3:])

    def forward(self, obs: Observations, actions: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Logits (N, C), and the expected reward (N,) of `actions`, or else under the policy."""
        tables = obs["metrics"].reshape(-1, self._n_bs, self._n_frames, *self._grid)
        all_cells = tuple(range(self._n_bs))
        scores, means = self._of_sets(tables), {all_cells: tables}
        for size in range(self._n_bs - 1, 0, -1):
            for cells in itertools.combinations(all_cells, size):
                dropped = min(set(all_cells) - set(cells))
                larger = means[tuple(sorted([*cells, dropped]))]
                means[cells] = larger.mean(3 + dropped, keepdim=True)
                if size <= 2:
                    scores = scores + self._of_group(means[cells], cells)
        logits, rewards = scores.flatten(2).unbind(1)
        logits = LOGIT_SCALE * logits / self._n_bs
        if actions is None:
            return logits, (logits.softmax(1) * rewards).sum(1)
        return logits, rewards.gather(1, actions[:, None])[:, 0]
