"""The S- rule with twelve constants, which are tuned to a network and a kind of report.

With all at 0 it is the S- rule. Axes: n is the episode, b a BS, c a cell, and k one of its users.
"""

import numpy as np

from cbf_env import DoesNotFit, Scenario
from cbf_env.kit.basics import Ints, Observation, Reference

from ..common import Array, make_swaps, of_users, own_links

_TUNED_TO = ("n_bs", "n_antennas", "snr_db", "precoder", "report_bits", "report_delay")
#: By metric and id, as `benchmarks/tuned_swaps.py` finds them.
CONSTANTS = {
    ("vsinr", "Hex7"): (
        -0.02, 0.34, 0.79, 0.34, -0.27, 2.01, 0.21, -1.02, -0.44, 2.31, 0.59, 1.1
    ),
    ("vsinr", "Hex19"): (
        -0.73, 0.38, 0.17, -0.59, -0.02, -0.08, 0.19, -0.81, -0.26, 1.34, 0.58, -0.24
    ),
    ("priced", "Hex7"): (
        -0.36, -0.06, 0.0, -0.58, -0.18, 1.1, 0.03, -0.24, 0.09, -0.04, -0.28, 0.24
    ),
    ("priced", "Hex19"): (
        -0.5, -0.07, 0.08, -1.69, 0.29, 0.0, 0.06, -0.65, -0.27, 0.83, -0.31, 0.2
    ),
}  # fmt: skip


def choose(obs: Observation, constants: Array, snr: float) -> Ints:
    """The users (n, c), with constants (n or 1, 12)."""
    reports, base, powers = obs["metrics"], obs["base"].argmax(axis=2), np.exp(obs["gains"])
    x = constants.T.astype(np.float32)[..., None, None]
    n_bs, shares = base.shape[1], powers / powers.sum(axis=1, keepdims=True)
    is_other = 1 - np.eye(n_bs, dtype=np.float32)[..., None]
    changes = reports - of_users(reports, base)[..., None]
    # What a user costs b against the cell's cheapest, and how far b's report is below its gain.
    costs = (changes.max(axis=3, keepdims=True) - changes) * is_other
    burdens = np.take_along_axis(own_links(obs["gains"] - reports), base[..., None], 2).clip(-4, 4)

    trust = (x[0] + x[1] * burdens / 2)[..., None] + x[2, ..., None] * (np.sqrt(shares) - 0.3)
    weighted = changes * np.where(is_other, np.exp(trust), 1)
    scores = (
        weighted.sum(axis=1)
        + x[3] * np.log(costs.sum(axis=1) + 0.01) / 2
        + x[4] * own_links(obs["gains"]) / 2
        + x[5] * np.log(own_links(shares) + 1e-6) / 2
        + x[6] * obs["base"]
        + x[7] * np.log1p((costs * np.exp(burdens)[..., None]).sum(axis=1))
        + x[8] * np.log1p(-snr * (powers * np.expm1(-costs)).sum(axis=1)) / 2
        + x[9] * own_links(reports) / 2
    )
    best = scores.argmax(axis=2)
    gains = scores.max(axis=2) - (scores * obs["base"]).sum(axis=2)
    moved, felt = of_users(changes, best).clip(-3, 3).mT, of_users(weighted, best)
    overlaps = max(0.25, 10 / n_bs**2) * np.exp(x[10]) * (np.abs(moved) @ np.abs(felt))
    return make_swaps(base, best, gains, overlaps + x[11] * (moved @ felt) / 5)


class TunedSwaps(Reference):
    reporting, note = "tracking", "ours"

    def __init__(self, metric: str) -> None:
        self.metric = self._metric = metric
        self.about = f"S-{metric.upper()} with twelve constants that are tuned to the network."

    def by_default(self, scenario: Scenario) -> bool:
        return False  # Its constants hold for two ids only.

    def setup(self) -> None:
        scenario = self.scenario
        if (scenario.layout, scenario.objective, scenario.power) != (
            "hexagons",
            "sum_rate",
            "full",
        ):
            raise DoesNotFit("It needs hexagons, the sum rate and full power, as in cbf/Hex7-v0.")
        self._track = "Hex7" if scenario.n_bs <= 7 else "Hex19"
        tuned = Scenario.from_id(self._track)
        if any(getattr(scenario, name) != getattr(tuned, name) for name in _TUNED_TO):
            self.remark = f"has constants that were tuned on {self._track}, and may be poor here."

    def act(self, obs: Observation) -> Ints:
        return choose(obs, np.array([CONSTANTS[self._metric, self._track]]), self.scenario.snr)


VSINR, PRICED = TunedSwaps("vsinr"), TunedSwaps("priced")
