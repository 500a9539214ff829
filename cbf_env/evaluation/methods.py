"""Several training seeds as one entry."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import statistics
from ..objectives.base import SUM_RATE, Objective, Quantity
from ..statistics import Estimate
from .divisions import DIVISIONS
from .rows import Row

Division = Callable[[Row], str | None]


class Entrant(NamedTuple):
    """What gets one line on a board: a row, and the rows that it is the mean of."""

    row: Row
    seeds: list[Row]

    def spread(self, samples: str, sizes: list[int]) -> float:
        """Half the 95% interval of the mean over seeds, on these channels."""
        means = [statistics.mean(getattr(row, samples), sizes).value for row in self.seeds]
        interval = statistics.mean(means, np.ones(len(means))).interval
        return (interval[1] - interval[0]) / 2 if interval else 0.0

    def by_score(self, score: Quantity, sizes: list[int]) -> list[Row]:
        """Its seeds, the best first."""
        return sorted(
            self.seeds, key=lambda row: -score.sign * np.dot(getattr(row, score.samples), sizes)
        )

    def estimates(
        self,
        objective: type[Objective],
        settings: Mapping[str, Any],
        yardsticks: Mapping[Quantity, list[float]],
        sizes: list[int],
    ) -> dict[Quantity, Estimate]:
        """The objective's figures and any percentage, with intervals over channels and seeds."""
        row, (score, *others) = self.row, objective.quantities
        over_channels = {score: objective.estimate(settings, vars(row), sizes)}
        over_channels |= {
            q: statistics.mean(getattr(row, q.samples), sizes) for q in others if q.samples
        }
        found = {q: Estimate(getattr(row, q.field)) for q in objective.quantities}
        for quantity, estimate in over_channels.items():
            found[quantity] = widened(estimate, [self.spread(quantity.samples, sizes)])
        for percentage, samples in yardsticks.items():
            if percent := statistics.percent(row.sum_rate_samples, samples, sizes):
                spread = self.spread(SUM_RATE.samples, sizes)
                unit = statistics.mean(samples, sizes).value / 100
                found[percentage] = widened(percent, [spread / unit])
        return found


def widened(
    estimate: Estimate, below: Sequence[float], above: Sequence[float] | None = None
) -> Estimate:
    """Add further half-widths to the channels' in quadrature (Banerjee's interval).

    Each keeps its own t quantile, so three seeds are not taken for many.
    """
    if estimate.interval is None:
        return estimate
    value, (low, high) = estimate.value, estimate.interval
    down, up = math.hypot(value - low, *below), math.hypot(high - value, *above or below)
    return Estimate(value, (value - down, value + up))


def _pooled(name: str, seeds: list[Row], division: Division, is_shipped: bool) -> Row:
    failed = [row for row in seeds if row.error is not None]
    if failed:  # A mean of the other seeds would be biased.
        return dataclasses.replace(failed[0], scheduler=name)
    means: dict[str, Any] = {}
    for field, value in vars(seeds[0]).items():
        values = [getattr(row, field) for row in seeds]
        if (
            isinstance(value, float | list)
            and None not in values
            and len(set(map(np.size, values))) == 1
        ):
            means[field] = np.mean(values, axis=0).tolist()
    # Older files can hold unlike seeds. The one that sees most decides the method's division.
    widest = max(seeds, key=lambda row: ((*DIVISIONS, None).index(division(row)), bool(row.metric)))
    count = f"{len(seeds)} seeds" if len(seeds) > 1 else "1 seed"
    note = f"{seeds[0].note}, {count}" if seeds[0].note else count
    costs = [row.training_slots for row in seeds]
    means["training_slots"] = None if None in costs else max(filter(None, costs), default=0)
    means["budget_checked"] = all(row.budget_checked for row in seeds)
    return dataclasses.replace(widest, scheduler=name, note=note, built_in=is_shipped, **means)


def entrants(rows: list[Row], division: Division, is_shipped: bool = False) -> list[Entrant]:
    """One file's rows, with those of each method pooled."""
    methods: dict[str, list[Row]] = {}
    for row in filter(lambda row: row.method, rows):
        methods.setdefault(row.method, []).append(row)
    alone = [Entrant(row, [row]) for row in rows if not row.method]
    return alone + [
        Entrant(_pooled(name, seeds, division, is_shipped), seeds)
        for name, seeds in methods.items()
    ]
