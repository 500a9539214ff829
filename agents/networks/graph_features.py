"""The graph network's inputs, by name. Add an entry to a dict, and its layer grows to fit.

Axes: n is the batch, b a BS, c a cell, and k one of its users. A cell's *base* user is the one in
the base set, and a *swap* puts k in that one's place. Saved weights depend on each dict's order.
"""

import torch
from torch import Tensor

from .layers import Observations, own_links, relative_throughput, standardised, with_silence

Features = dict[str, Tensor]
_OUT_OF_REACH = -80.0  # silence's ln gain


class Graph:
    """One batch of observations. `scaling` is the mean and spread of ln g."""

    def __init__(self, obs: Observations, scaling: Tensor, packet_size: float) -> None:
        self.is_base, self._scaling, n_choices = obs["base"], scaling, obs["base"].shape[2]
        self._gains = with_silence(obs["gains"], n_choices, _OUT_OF_REACH, axis=3)
        self._base = self.is_base.argmax(2)
        self._others = 1 - torch.eye(self._base.shape[1], device=scaling.device)[..., None]
        self._reports = standardised(obs["metrics"], scaling)
        # (n, b, c, k): what the swap adds to b's ln g, and b's share of the user's long-term power.
        self._changes = (self._reports - self._of_base(self._reports)) * scaling[1]
        self._shares = self._gains.softmax(1)
        self._reach = self._shares.sqrt()
        self._base_reach = self._of_base(self._reach)
        # What a user costs b, against the cell's cheapest, tells how much of b's beam it gets.
        self._costs = (self._changes.amax(3, keepdim=True) - self._changes) * self._others
        # (n, c, k)
        self._exposure = (self._costs.sum(1) + 0.01).log()
        self._strength = standardised(own_links(self._gains), scaling)
        self._needs: Features = {}  # the objective's numbers, a summary first
        if "queues" in obs:
            packets = with_silence(obs["queues"], n_choices) / packet_size
            by_age = {f"packet of age {age}": left for age, left in enumerate(packets.unbind(3))}
            self._needs = {"need": packets.sum(3), **by_age}
        elif "throughput" in obs:
            self._needs = {"need": with_silence(relative_throughput(obs["throughput"]), n_choices)}

    def _of_base(self, values: Tensor) -> Tensor:
        """(n, b, c, k) → (n, b, c, 1): each BS's entry about each cell's base user."""
        return values.gather(3, self._base[:, None, :, None].expand(-1, values.shape[1], -1, -1))

    def _of_served(self, values: Tensor) -> Tensor:
        """(n, c, k) → (n, b, 1, 1): the entry of b's own base user."""
        return values.gather(2, self._base[..., None])[..., None]

    def edges(self) -> tuple[Features, Tensor]:
        """What b tells user k of cell c, and its weight. All broadcast to (n, b, c, k)."""
        costs = (self._costs + 0.01).log() / 2 + 1
        base_costs, reach_back = self._of_base(costs), self._base_reach.transpose(1, 2)
        features = {
            "change in b's report": self._changes,
            "b's reach to the user": self._reach,
            "b's reach to c's base user": self._base_reach,
            "the user's cost to b": costs,
            "c's base user's cost to b": base_costs,
            "b's report on the base set": self._of_base(self._reports),
            "b's base user's cost to c": base_costs.transpose(1, 2),
            "c's reach to b's base user": reach_back,
            "c's report on the user": own_links(self._reports)[:, None],
            "the user's exposure": self._exposure[:, None],
            "b's base user's exposure": self._of_served(self._exposure),
            "b's base user's strength": self._of_served(self._strength),
        }
        if self._needs:
            features["b's base user's need"] = self._of_served(self._needs["need"])
        return features, (self._reach + self._base_reach + reach_back) * self._others

    def users(self) -> Features:
        """What is known of each user, (n, c, k)."""
        own, spilt = own_links(self._reports), self._changes * self._others
        burden = (self._of_served(self._strength - own) * self._scaling[1]).clamp(-4, 4).exp()
        return {
            "own report": own,
            "change in own report": own_links(self._changes),
            "change in others' reports": spilt.sum(1),
            "size of those changes": spilt.abs().sum(1),
            "strength": self._strength,
            "own reach": own_links(self._reach),
            "is the base user": self.is_base,
            "exposure": self._exposure,
            "cost to burdened BSs": (self._costs * burden).sum(1).log1p(),
            "own share of power": (own_links(self._shares) + 1e-6).log() + 1,
            "power from all BSs": standardised(self._gains.logsumexp(1), self._scaling),
            **self._needs,
        }

    def pairs(self, proposal: Tensor, urge: Tensor) -> tuple[Features, Tensor]:
        """What cell b tells cell c, and how much that counts. All broadcast to (n, c, b).

        `proposal` (n, c, k) is each cell's chance of each swap, and `urge` (n, c, 1) its gain.
        """
        moves = (self._changes * proposal[:, None]).sum(3).transpose(1, 2)
        reach = (self._reach * proposal[:, None]).sum(3)
        features = {
            "c's urge": urge,
            "b's urge": urge.transpose(1, 2),
            "overlap of their effects": (moves.abs() @ moves.abs().transpose(1, 2)).log1p(),
            "c's effect on b's report": moves,
            "b's effect on c's report": moves.transpose(1, 2),
            "c's reach to b's proposal": reach,
            "b's reach to c's proposal": reach.transpose(1, 2),
            "agreement of their effects": (moves @ moves.transpose(1, 2)).tanh(),
        }
        nearness = reach + self._base_reach[..., 0]
        return features, (nearness + nearness.transpose(1, 2)) * self._others[..., 0]
