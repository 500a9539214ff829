"""Textbook rules for queues: the largest Σ_b weight · rate. docs/traffic.md credits each.

As published, a rate counts in full. Each rule also has a capped form, in which it counts only up to
the user's queue. Those lose far more packets, since they see no gain in a good channel. They stay
because results of format version 2 were made with them.
"""

import math

import numpy as np

from cbf_env import Scenario
from cbf_env.kit.basics import Ints, Observation

from ..common import (
    ON_SWAPS,
    Array,
    ForDeadlines,
    best_reported,
    by_own_user,
    own_links,
    reported_metric,
    reported_rates,
    slots_left,
    with_empty_queue,
)
from ..oracles.search import Oracle

#: Metrics that rank sets, but for which log2(1 + ρg) is far from the rate. Beside an empty queue,
#: MUS2 is about ρ times too large.
_NOT_RATES = ("mus2", "nspa", "snr")
#: Added to M-LWDF's weights. It is far above the rounding errors of double precision.
_TIE_BREAK = 1e-7
#: A late report on a user who then had no queue is far below this, and must add nothing to a sum.
_LEAST_RATE = 1e-10
_CAPPED = " A rate counts only up to the queue's length, which the published rule does not ask."


class QueueRule(ForDeadlines):
    """Reads the scenario's reports as rates, or VSINR's where those are none."""

    reporting, capped = (*ON_SWAPS, "table"), False

    def by_default(self, scenario: Scenario) -> bool:
        has_reports = scenario.reporting != "messages"
        return scenario.objective == "deadline" and has_reports and not self.capped

    def setup(self) -> None:
        super().setup()
        metric = reported_metric(self.scenario)
        if metric.startswith("custom:"):
            self.remark = "took log2(1 + ρg) of your metric for the rate."
        elif metric in _NOT_RATES and self.capped:
            self.remark = f"took {metric} reports for rates, which they are not. Use vsinr."
        elif metric in _NOT_RATES:
            self.metric = "vsinr"
            self.remark = f"read vsinr reports, since {metric} reports do not tell a rate."


class MaxRate(QueueRule):
    """Every user has the weight 1."""

    about = "The largest sum of the rates of users who have a queue."

    def __init__(self, capped: bool = False) -> None:
        self.capped = capped
        if capped:
            self.about += _CAPPED

    def weights(self, obs: Observation, rates: Array) -> Array:
        """(N, B, K), given the reported rates."""
        return np.ones(obs["queues"].shape[:3], np.float32)

    def act(self, obs: Observation) -> Ints:
        obs = with_empty_queue(obs, self.scenario)
        rates = reported_rates(self.scenario, obs["metrics"])
        lengths = obs["queues"].sum(axis=3)
        # A quantised or old report on a user with no queue is not zero.
        weights = by_own_user(self.weights(obs, rates) * (lengths > 0), obs)
        if self.capped:
            np.minimum(rates, by_own_user(math.log(2) * lengths, obs), out=rates)
        return best_reported(rates * weights, obs, self.rng)


class MaxWeight(MaxRate):
    """The weight is the queue's length."""

    about = "The largest sum of rate times queue length."

    def weights(self, obs: Observation, rates: Array) -> Array:
        return obs["queues"].sum(axis=3)  # type: ignore[no-any-return]


class EarliestDeadlineFirst(MaxRate):
    """The weight is 1 / the oldest packet's slots left."""

    about = "The largest sum of rate over the oldest packet's slots left."

    def weights(self, obs: Observation, rates: Array) -> Array:
        return 1 / slots_left(obs["queues"])


class LargestWeightedDelayFirst(MaxRate):
    """M-LWDF: the weight is the oldest packet's wait, over the mean rate that the user could get.

    That mean is over the reports on the user, in the slots so far in which it had a queue. A new
    user's rate can be that very mean, so users often tie. The one with the larger rate then wins.
    """

    about = "The largest sum of rate times the oldest packet's wait, over the user's mean rate."

    def reset(self) -> None:
        people = (self.n_episodes, self.scenario.n_bs, self.scenario.n_choices)
        self._totals, self._counts = np.zeros(people), np.zeros(people)

    def _mean(self, grid: Array) -> Array:
        """(N, K), of one BS's rates (N, sets before, K, sets after)."""
        return grid.mean(axis=(1, 3), dtype=float)  # type: ignore[no-any-return]

    def weights(self, obs: Observation, rates: Array) -> Array:
        n_episodes, n_bs, n_users = self._totals.shape
        offered, seen = np.zeros(self._totals.shape), obs["queues"].any(axis=3)
        if "base" in obs:
            offered = own_links(rates)
        else:
            lists = obs.get("listed_users", np.broadcast_to(np.arange(n_users), seen.shape))
            grids = (
                rates[:, b].reshape(n_episodes, lists.shape[2] ** b, lists.shape[2], -1)
                for b in range(n_bs)
            )
            means = np.stack([self._mean(grid) for grid in grids], axis=1)
            np.put_along_axis(offered, lists, means, axis=2)
        seen &= offered > 0
        self._totals += offered * seen
        self._counts += seen
        return self._over_mean_rate(self.scenario.deadline + 1 - slots_left(obs["queues"]))

    def _over_mean_rate(self, waits: Array) -> Array:
        return np.asarray(waits * self._counts / np.maximum(self._totals, _LEAST_RATE) + _TIE_BREAK)


class GlobalEarliestDeadlineFirst(ForDeadlines, Oracle):
    """EDF on true rates. Greedy, so not a bound."""

    note, about = "greedy reference", "EDF on true rates."

    def __init__(self, capped: bool = False) -> None:
        self.capped = capped
        if capped:
            self.about += _CAPPED

    def by_default(self, scenario: Scenario) -> bool:
        return scenario.objective == "deadline" and not self.capped

    def act(self, obs: Observation) -> Ints:
        lengths = obs["queues"].sum(axis=3)
        weights = (lengths > 0) / slots_left(obs["queues"])
        return self.search(obs, weights, lengths if self.capped else None)


MAX_RATE, MAX_RATE_CAPPED = MaxRate(), MaxRate(capped=True)
MAX_WEIGHT, MAX_WEIGHT_CAPPED = MaxWeight(), MaxWeight(capped=True)
M_LWDF, M_LWDF_CAPPED = LargestWeightedDelayFirst(), LargestWeightedDelayFirst(capped=True)
EDF, EDF_CAPPED = EarliestDeadlineFirst(), EarliestDeadlineFirst(capped=True)
EDF_GCSI, EDF_GCSI_CAPPED = GlobalEarliestDeadlineFirst(), GlobalEarliestDeadlineFirst(capped=True)
