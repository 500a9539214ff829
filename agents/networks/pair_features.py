"""The pair network's inputs, by name. Saved weights depend on each dict's order.

Axes: n is the batch, b a BS, c a cell, and k one of its choices, of which the last is silence. A
*swap* puts k in the place of the cell's choice in the base set.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from .graph_features import Features
from .layers import Observations, own_links


def _squashed(values: Tensor) -> Tensor:
    """Like asinh in shape, and much quicker."""
    return values * (1 + values.abs() / 2).rsqrt()


def _stacked(features: Features) -> Tensor:
    return torch.stack(torch.broadcast_tensors(*features.values()), -1)


def pair_features(obs: Observations, log_snr: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The edges' (n, b, c, k, F) and the choices' (n, c, k, G), and each swap's Σ_b Δln g."""
    reports, is_base = obs["metrics"].clamp(-30, 30), obs["base"]
    _, n_bs, n_choices = is_base.shape

    def of_base(values: Tensor) -> Tensor:
        """(n, b, c, k) → (n, b, c, 1)."""
        return (values * is_base[:, None]).sum(3, keepdim=True)

    is_other = 1 - torch.eye(n_bs).to(reports)[..., None]
    is_silence = torch.eye(n_choices).to(reports)[-1]
    is_on = 1 - is_base[..., -1:]  # (n, c, 1)
    is_sending = is_on[..., None]  # (n, b, 1, 1)
    powers = pad((obs["gains"] + log_snr).clamp_max(30).exp(), (0, 1))  # over the noise
    levels, changes = powers.log1p() / 3, reports - of_base(reports)
    costs = (reports[..., -1:] - reports) * is_other  # what b would gain if c fell silent
    interference = (powers * is_sending * is_other).sum(1)
    own_reports, own_levels = own_links(reports) / 3, own_links(levels)
    served_level = (own_levels * is_base).sum(2)[..., None, None]
    base_levels, base_costs = of_base(levels) - 1, _squashed(of_base(costs))
    edges = {
        "change in b's report": _squashed(changes),
        "the choice's cost to b": _squashed(costs),
        "the same, where it is small": ((costs.clamp_min(0) + 0.01).log() / 2 + 1)
        * is_sending
        * is_other,
        "b's long-term power at the user": levels - 1.5,
        "b's share of its interference": (powers * is_other / (1 + interference[:, None]))
        .clamp_max(4)
        .sqrt(),
        "b is sending": is_sending,
        "b is c": 1 - is_other,
        "is the base choice": is_base[:, None],
        "is silence": is_silence,
        "c is sending": is_on[:, None],
        "b's report on the base set": of_base(reports) / 3,
        "b's power at its own user": served_level - 2,
        "c's report on the choice": own_reports[:, None],
        "c's power over b's at the user": own_levels[:, None] - levels,
        "b's power at its own user over this": served_level - levels,
        "c's power at b's user": base_levels.transpose(1, 2),
        "b's user's cost to c": base_costs.transpose(1, 2),
        "c's base choice's cost to b": base_costs,
        "b's power at c's base user": base_levels,
    }
    choices = {
        "own report": own_reports,
        "change in own report": own_links(changes) / 2,
        "change in others' reports": (changes * is_other).sum(1) / 2,
        "change in all reports": changes.sum(1) / 2,
        "cost to the others": _squashed(costs.sum(1)),
        "own long-term power": own_levels - 2,
        "how far the report is below that": own_levels - own_reports - 1,
        "long-term interference": interference.log1p() / 3 - 2,
        "is the base choice": is_base,
        "is silence": is_silence,
        "c is sending": is_on,
        "c's power at the others' users": (of_base(powers) * is_other).sum(2).log1p() / 3 - 2,
        "share of BSs that send": 4 * is_on.mean(1, keepdim=True) - 2,
    }
    return _stacked(edges), _stacked(choices), changes.sum(1)
