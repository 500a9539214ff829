"""Several training seeds as one entry."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from .. import statistics
from ..arrays import Floats
from ..evaluation.rows import Row
from ..objectives.base import Quantity
from ..statistics import Estimate


class Entrant(NamedTuple):
    """What gets one line on a board: a row, and the rows that it is the mean of."""

    row: Row
    seeds: list[Row]

    def spread(self, samples: str, sizes: list[int]) -> float:
        """Half the 95% interval of the mean over seeds, on these channels."""
        means = [statistics.mean(getattr(row, samples), sizes).value for row in self.seeds]
        interval = statistics.mean(means, np.ones(len(means))).interval
        return (interval[1] - interval[0]) / 2 if interval else 0.0

    def best_seeds(self, score: Quantity, sizes: list[int]) -> Floats:
        """(seeds, samples): the samples of its best seed, of its best two together, and so on."""
        samples = np.array([getattr(row, score.samples) for row in self.seeds])
        ordered = samples[np.argsort(-score.sign * samples @ sizes)]
        return ordered.cumsum(axis=0) / np.arange(1, len(ordered) + 1)[:, None]  # type: ignore[no-any-return]


def widened(estimate: Estimate, *spreads: float) -> Estimate:
    """Add the seeds' half-widths to the channels' in quadrature (Banerjee's interval).

    Each keeps its own t quantile, so three seeds are not taken for many.
    """
    if estimate.interval is None or not any(spreads):
        return estimate
    below, above = (math.hypot(end - estimate.value, *spreads) for end in estimate.interval)
    return Estimate(estimate.value, (estimate.value - below, estimate.value + above))


def _pooled(name: str, seeds: list[Row]) -> Row:
    failed = [row for row in seeds if row.error is not None]
    if failed:  # the others alone would be a selection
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
    oracles = [row for row in seeds if row.sees == "global_csi"]
    note = ", ".join(filter(None, [seeds[0].note, f"{len(seeds)} seed{'s' * (len(seeds) > 1)}"]))
    return dataclasses.replace(
        (oracles or seeds)[0], scheduler=name, note=note, built_in=False, **means
    )


def entrants(rows: list[Row]) -> list[Entrant]:
    """One file's rows, with those of each method pooled."""
    methods: dict[str, list[Row]] = {}
    for row in filter(lambda row: row.method, rows):
        methods.setdefault(row.method, []).append(row)
    alone = [Entrant(row, [row]) for row in rows if not row.method]
    return alone + [Entrant(_pooled(name, seeds), seeds) for name, seeds in methods.items()]
