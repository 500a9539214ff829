"""Our rules on the paper's MUS2 table, which first take out what each user adds to all its sets.

MUS2 counts a user's own strength about three times over, so the paper's rule picks strong users
where it should pick users who go well together. The table's means show that bias.
"""

from typing import Any, NamedTuple

import numpy as np

from cbf_env import Scenario, argmax_random
from cbf_env.kit.basics import Ints, Observation, Reference

from ..common import Array
from ..fairness import WeightedProduct

_NO_CHANNEL = -79  # Reports of g = 0 lie below this.


class Weights(NamedTuple):
    """Of the means of one BS's table over all the sets that share some users with a set."""

    own: float  # its own user
    other: float  # one other cell's user, for each of those cells
    all_others: float  # the users of all other cells
    pair: float  # its own user and one other cell's, for each of those cells
    curvature: float  # one BS's very good report says less than good reports from all


def weights_for(scenario: Scenario) -> Weights:
    """Fitted on validation streams of Backhaul, Stale, Interference and Dense."""
    if scenario.report_bits and scenario.report_bits <= 2:  # Means undo much of the rounding.
        return Weights(-1.9, -4.7, 6.7, 1.45, 0.013)
    if scenario.report_delay:
        return Weights(-1.75, -1.0, 0.0, 0.8, 0.03)
    return Weights(
        -0.77, -0.55, 0.0, 0.0, 0.075 if scenario.n_bs <= scenario.n_antennas + 1 else 0.15
    )


def _without_absent_users(tables: Array) -> Array | None:
    """(N, K, …, K): false for sets with an all-zero user who has a present cellmate."""
    if tables.min() > _NO_CHANNEL:
        return None
    usable, axes = np.ones(tables[:, 0].shape, np.bool_), set(range(1, tables.ndim - 1))
    for bs in range(tables.shape[1]):
        present = tables[:, bs].max(axis=tuple(axes - {1 + bs}), keepdims=True) > _NO_CHANNEL
        usable &= present | ~present.any(axis=1 + bs, keepdims=True)
    return usable


def centred(reports: Array, scenario: Scenario) -> Array:
    """y − curvature·y², (N, B, C), where y is ln g plus its weighted means, around a mean of 0.

    Sets with an absent user count in no mean, and get −∞.
    """
    weights, cells = weights_for(scenario), range(scenario.n_bs)
    tables = reports.reshape(*reports.shape[:2], *[scenario.n_choices] * scenario.n_bs)
    values, usable = tables.copy(), _without_absent_users(tables)

    def mean(table: Array, shared: list[int]) -> Any:
        over: dict[str, Any] = {
            "axis": tuple(1 + c for c in cells if c not in shared),
            "keepdims": True,
        }
        if usable is None:
            return table.mean(**over)
        return (table * usable).sum(**over) / usable.sum(**over).clip(1)

    for bs in cells:
        others = [cell for cell in cells if cell != bs]
        terms = [(weights.own, [bs]), (weights.all_others, others)]
        terms += [(weights.other, [cell]) for cell in others]
        terms += [(weights.pair, [bs, cell]) for cell in others]
        for weight, shared in filter(lambda term: term[0], terms):
            values[:, bs] += weight * mean(tables[:, bs], shared)
        values[:, bs] -= mean(values[:, bs], [])
    values -= weights.curvature * np.square(values)
    if usable is not None:
        values = np.where(usable[:, None], values, -np.inf)
    return values.reshape(reports.shape)


def _suits(scenario: Scenario) -> bool:
    return (scenario.paper_metric, scenario.reporting, scenario.pruned) == ("mus2", "table", False)


class CentredRule(Reference):
    """The largest Σ_b of `centred`."""

    reporting, metric, pruned, note = "table", "mus2", False, "ours"
    about = "Corrects reports by fitted multiples of their means, damps extremes, and adds up."

    def by_default(self, scenario: Scenario) -> bool:
        return scenario.objective == "sum_rate" and _suits(scenario)

    def act(self, obs: Observation) -> Ints:
        return argmax_random(centred(obs["metrics"], self.scenario).sum(axis=1), self.rng)


class CentredWeightedProduct(WeightedProduct):
    """`WeightedProduct` with `centred` in place of ln g."""

    reporting, pruned = "table", False

    def __init__(self, kappa: float) -> None:
        super().__init__("mus2", kappa)
        self.about = "WP-MUS2, after taking out each user's mean report as C-MUS2 does."

    def by_default(self, scenario: Scenario) -> bool:
        return scenario.is_fair and _suits(scenario)

    def values(self, obs: Observation) -> Array:
        return centred(obs["metrics"], self.scenario)


C_MUS2, WP_C_MUS2 = CentredRule(), CentredWeightedProduct(kappa=1.2)
