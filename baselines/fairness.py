"""Rules for proportional fairness, which favour users whose throughput T is low."""

import numpy as np

from cbf_env import Scenario
from cbf_env.kit.basics import Ints, Observation

from .common import (
    ON_SWAPS,
    Array,
    ForFairness,
    best_reported,
    by_own_user,
    reported_rates,
    throughputs,
)
from .oracles.search import Oracle
from .paper.rules import METRICS, ProductRule
from .uncoordinated import MaxSinr


class ProportionalFair(ForFairness, ProductRule):
    """The largest Σ_b rate / T, for the user that BS b serves."""

    GOAL = "sum of rate over throughput"

    def act(self, obs: Observation) -> Ints:
        served = by_own_user(throughputs(obs, self.scenario), obs)
        return best_reported(reported_rates(self.scenario, obs["metrics"]) / served, obs, self.rng)


class WeightedProduct(ForFairness):
    """The largest Π_b g / T^κ, which is the largest Σ_b (ln g − κ·ln T).

    It adds reports up as the paper's rule does, and never takes one for a rate.
    """

    reporting: str | tuple[str, ...] = (*ON_SWAPS, "table")
    note = "ours"

    def __init__(self, metric: str, kappa: float) -> None:
        self.metric, self.kappa = metric, kappa
        self.about = f"The largest product of report over throughput^{kappa}, on {METRICS[metric]}."

    def by_default(self, scenario: Scenario) -> bool:
        suits = scenario.is_fair and scenario.reporting != "messages"
        return suits and self.metric in ("priced", scenario.paper_metric)

    def values(self, obs: Observation) -> Array:
        """What each BS makes of each set, before fairness."""
        return obs["metrics"]

    def act(self, obs: Observation) -> Ints:
        logs = self.kappa * np.log(throughputs(obs, self.scenario))
        debts = by_own_user(logs, obs)
        if self.metric == "priced" and (silent := np.abs(obs["metrics"]) < 1e-6).any():
            # An all-zero user has g = 1, and its throughput falls however often it is served.
            best_off = np.broadcast_to(logs.max(axis=2, keepdims=True), logs.shape)
            debts = np.where(silent, by_own_user(best_off, obs), debts)
        return best_reported(self.values(obs) - debts, obs, self.rng)


class GlobalProportionalFair(ForFairness, Oracle):
    """On true rates. Greedy, so not an upper bound."""

    note = "greedy reference"
    about = "The largest sum of true rate over throughput, slot by slot."

    def act(self, obs: Observation) -> Ints:
        return self.search(obs, 1 / obs["throughput"])


class UncoordinatedProportionalFair(ForFairness, MaxSinr):
    """Each BS alone, on log2(1 + SINR) as Max-SINR estimates it."""

    about = "Each BS alone serves its largest rate over throughput, without coordination."

    def act(self, obs: Observation) -> Ints:
        users: Ints = (np.logaddexp(0, obs["sinr"]) / obs["throughput"]).argmax(axis=1)
        return users


O_MUS, O_MUS2, O_NSPA, O_VSINR, O_PRICED = (ProportionalFair("O", metric) for metric in METRICS)
R_MUS, R_MUS2, R_NSPA, R_VSINR, R_PRICED = (ProportionalFair("R", metric) for metric in METRICS)
S_MUS, S_MUS2, S_NSPA, S_VSINR, S_PRICED = (ProportionalFair("S", metric) for metric in METRICS)
GCSI, SINR = GlobalProportionalFair(), UncoordinatedProportionalFair()
WP_PRICED, WP_MUS2 = WeightedProduct("priced", kappa=2), WeightedProduct("mus2", kappa=5)
