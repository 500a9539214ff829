"""A network that scores the distinct sets of a table, given the queues."""

from collections.abc import Sequence
from typing import Any

import torch
from gymnasium import spaces
from torch import Tensor, nn
from torch.nn.functional import embedding, pad

from .layers import (
    LOGIT_SCALE,
    Observations,
    output_layer,
    perceptron,
    require_keys,
    standardised,
    with_silence,
)


class QueueNetwork(nn.Module):
    """Most queues are empty, and all empty users of a cell are one choice. So only the users who
    wait, and the few sets that differ, pass through the network. Its weights fit any B and K.
    """

    def __init__(
        self, space: spaces.Space[Any], widths: Sequence[int], report_scaling: tuple[float, float]
    ) -> None:
        super().__init__()
        queues = require_keys(space, "metrics", "queues")["queues"]
        self.scaling: Tensor
        self.register_buffer("scaling", torch.tensor(report_scaling))
        self._packet, width = float(queues.high.max()), widths[0]
        self.users = perceptron(queues.shape[2] + 5, [width, width])
        self.cells = perceptron(width, [width])
        self.context = nn.Linear(2 * width, width)
        self.links = nn.Linear(width, width, bias=False)
        self.reports = nn.Linear(2, width, bias=False)
        self.choices = perceptron(width, widths[1:] or [width])
        self.head = output_layer(widths[-1], 1)
        self.value = nn.Sequential(perceptron(2 * width, [width]), output_layer(width, 1))

    def logits(self, obs: Observations, mask: Tensor | None) -> Tensor:
        return self.forward(obs)[0][:, 0]

    def forward(self, obs: Observations) -> tuple[Tensor, Tensor]:
        """Logits (N, 1, C), and the states' values (N,)."""
        queues, table = obs["queues"], obs["metrics"]
        n, n_bs, n_users, _ = queues.shape
        if "listed_users" in obs or table.shape[2] > n_users**n_bs:  # Those may hold silence.
            queues, n_users = with_silence(queues, n_users + 1), n_users + 1
        waiting = queues.amax(3) > 0
        lists = obs.get("listed_users", torch.arange(n_users, device=table.device)).long()
        lists = lists.expand(n, n_bs, -1)
        names = torch.where(waiting.gather(2, lists), lists, -1)
        first = ~(names[..., None] == names[:, :, None]).tril(-1).any(3)

        # The distinct sets, one cell at a time: each one's row, and its list positions.
        rows, positions = first[:, 0].nonzero(as_tuple=True)
        index, places = positions, positions[:, None]
        for cell in range(1, n_bs):
            parent, positions = first[rows, cell].nonzero(as_tuple=True)
            rows, index = rows[parent], index[parent] * lists.shape[2] + positions
            places = torch.cat([places[parent], positions[:, None]], dim=1)
        cells = rows[:, None] * n_bs + torch.arange(n_bs, device=rows.device)
        people = cells * n_users + lists.flatten(0, 1)[cells, places]
        reports = standardised(
            table.flatten()[cells * table.shape[2] + index[:, None]], self.scaling
        )

        # Users who wait are numbered from 1, and 0 stands for all the others.
        waiting = waiting.flatten()
        who = (waiting.cumsum(0) * waiting)[people]
        homes = waiting.nonzero()[:, 0] // n_users
        packets = queues.flatten(0, 2)[waiting] / self._packet
        seen = reports.new_zeros(len(packets) + 1)
        best, usual = (
            seen.scatter_reduce(0, who.flatten(), reports.flatten(), how, include_self=False)[1:]
            for how in ("amax", "mean")
        )
        age = (packets.sign() * torch.arange(packets.shape[1], device=rows.device)).argmax(1)
        oldest = packets.gather(1, age[:, None])[:, 0]
        facts = [best, usual, 2 * oldest - 1, packets.sum(1) - 1, 2 * age / packets.shape[1] - 1]
        users = self.users(torch.cat([packets, torch.stack(facts, dim=1)], dim=1))

        pooled = self.cells(users.new_zeros(n * n_bs, users.shape[1]).index_add(0, homes, users))
        around = pooled.view(n, n_bs, -1).mean(1).repeat_interleave(n_bs, 0)
        context = torch.cat([pooled, around], dim=1)
        served = pad(self.links(users), (0, 0, 1, 0))
        on = (who > 0).float()
        inputs = torch.stack([reports * on, (on.sum(1, keepdim=True) - on) / (n_bs - 1)], dim=2)
        hidden = (
            embedding(who, served) + embedding(cells, self.context(context)) + self.reports(inputs)
        )
        scores = LOGIT_SCALE * self.head(self.choices(hidden.relu_()))[..., 0].sum(1)
        logits = table.new_full((n, table.shape[2]), -1e8).index_put((rows, index), scores)
        return logits[:, None], self.value(context).view(n, n_bs).sum(1)
