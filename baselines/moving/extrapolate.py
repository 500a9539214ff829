"""The rule that predicts the reports, with no knowledge of the formula behind them.

A received power is band-limited, and so can be predicted linearly. Its logarithm is not. So for
each BS and set, the rule takes five series s = exp(α·mean ln g), where the mean is over the sets
that share some users with it. With f = floor × the mean of s over its eight slots, it scores

    Σ_BS Σ_series weight·ln(f + f·softplus(taps·s / f − 1)),

and serves the set with the largest score.
"""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from cbf_env import Scenario, argmax_random
from cbf_env.kit.basics import Ints, Observation

from ..common import Array
from .base import ForMovingUsers, assumed_doppler, jakes_covariance

N_TAPS = 8
_BACKCAST_NOISE = 0.05  # as a share of the variance of a link's power


class Constants(NamedTuple):
    """Each has an entry for each kind of series, in the order of `_shared_cells`."""

    alphas: Any
    weights: Any
    floors: Any
    taps: Any  # oldest first


#: As `benchmarks/fit_extrapolate.py` finds them.
FITTED = Constants(
    alphas=[0.051, 0.851, 0.29, -0.399, -0.023],
    weights=[2.511, 0.478, 0.346, -0.392, 0.536],
    floors=[0.17, 0.825, 0.189, 0.199, 0.022],
    taps=[
        [0.362, -0.22, 0.213, 0.099, -0.245, -0.064, 1.025, 0.712],
        [1.486, -2.034, 0.909, 0.135, 0.133, 2.29, -5.0, 3.865],
        [-0.298, 0.136, -0.108, -0.018, -0.334, 1.416, -4.832, 4.535],
        [-0.182, -0.003, -0.002, 0.049, -1.387, 4.683, -8.842, 6.36],
        [-0.813, 0.537, -0.161, -0.655, -0.062, 1.74, -5.863, 5.506],
    ],
)


def _shared_cells(bs: int, n_bs: int) -> list[list[list[int]]]:
    """For each kind of series, the groups of cells whose users the sets in one mean share."""
    others = [cell for cell in range(n_bs) if cell != bs]
    return [
        [[bs, *others]],
        [[bs]],
        [[bs, cell] for cell in others],
        [others],
        [[cell] for cell in others],
    ]


def scores(tables: Any, constants: Constants, xp: Any = np) -> Any:
    """(N, K, …, K), from the last tables of ln g (8, N, B, K, …, K). To fit, `xp` is torch."""
    n_bs, total = tables.shape[2], 0
    for bs in range(n_bs):
        for groups, alpha, weight, floor, taps in zip(
            _shared_cells(bs, n_bs), *constants, strict=True
        ):
            for shared in groups:
                over = tuple(2 + cell for cell in range(n_bs) if cell not in shared)
                logs = tables[:, :, bs].mean(axis=over, keepdims=True) if over else tables[:, :, bs]
                series = xp.exp(alpha * logs)
                least = floor * series.mean(axis=0)
                excess = xp.tensordot(taps, series, 1) / least - 1
                total = total + weight * xp.log(least + least * xp.logaddexp(0 * excess, excess))
    return total


def eight_slots(tables: Array, doppler: float) -> Array:
    """An episode's first tables (n, …), after a linear guess at those before them."""
    if not (n_missing := N_TAPS - len(tables)):
        return tables
    covariance = jakes_covariance(doppler, N_TAPS, 2) + _BACKCAST_NOISE * np.eye(N_TAPS)
    taps = np.linalg.solve(covariance[n_missing:, n_missing:], covariance[n_missing:, :n_missing])
    mean = tables.mean(axis=0)
    return np.concatenate([mean + np.tensordot(taps.T, tables - mean, 1), tables])


class Extrapolate(ForMovingUsers):
    about = "Predicts the reports, and their means over similar sets, from the last eight slots."

    def __init__(self, constants: Constants = FITTED) -> None:
        self._constants = constants

    def by_default(self, scenario: Scenario) -> bool:
        is_table = scenario.reporting == "table" and not scenario.pruned
        is_late = scenario.doppler > 0 and scenario.report_delay > 0
        return is_table and is_late and scenario.objective == "sum_rate"

    def reset(self) -> None:
        self._tables: deque[Array] = deque(maxlen=N_TAPS)

    def act(self, obs: Observation) -> Ints:
        scenario = self.scenario
        shape = self.n_episodes, scenario.n_bs, *[scenario.n_users] * scenario.n_bs
        # In double precision, so that rounding does not make a choice differ between processors.
        self._tables.append(obs["metrics"].reshape(shape).astype(float))
        tables = eight_slots(np.array(self._tables), assumed_doppler(scenario))
        return argmax_random(scores(tables, self._constants).reshape(self.n_episodes, -1), self.rng)


EXTRAPOLATE = Extrapolate()
