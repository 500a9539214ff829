"""A ceiling for late reports: the best that can be expected from what they were made of."""

import numpy as np

from cbf_env import DoesNotFit, Scenario
from cbf_env.kit.basics import Ints, Observation, Reference, TooLarge, as_complex
from cbf_env.kit.experiments import set_rates

from ..common import Array

_MOST_SETS = 2000
#: Each round's most sets, and its draws of the present. The best go on to the next.
ROUNDS = ((_MOST_SETS, 32), (96, 192), (12, 2048))


class Genie(Reference):
    """Knows the channels h′ of d slots ago and the long-term gains, but not the present channels

        h = aᵈ·h′ + √(1 − a²ᵈ)·e,        e ~ CN(0, gain·I).

    It draws those many times, and serves the set with the largest mean sum rate. Fading is Markov,
    so no history of reports could tell more.
    """

    metric, pruned, global_csi, power_control = None, False, True, "full"
    reported_csi = ("reported_channels", "gains")
    note = "old channels"
    about = "The set with the largest expected sum rate, knowing the old channels exactly."

    def by_default(self, scenario: Scenario) -> bool:
        return False  # It takes a thousand times as long as a rule.

    def setup(self) -> None:
        scenario = self.scenario
        if not (scenario.report_delay and scenario.fading_correlation):
            raise DoesNotFit("It needs report_delay and fading_correlation, as in cbf/Stale-v0.")
        if scenario.csi_error or scenario.objective != "sum_rate" or scenario.power != "full":
            raise DoesNotFit("It bounds only the sum rate, at full power and with no csi_error.")
        if scenario.n_users**scenario.n_bs > _MOST_SETS:
            raise TooLarge(f"It tries every set, so it needs K^B of at most {_MOST_SETS:,}.")

    def _best_set(self, old: Array, gains: Array) -> Array:
        """Users (B,), from channels (B, B, K, Nt) and their gains (B, B, K)."""
        scenario, n_bs = self.scenario, self.scenario.n_bs
        memory = scenario.fading_correlation**scenario.report_delay
        spread = np.sqrt((1 - memory**2) * gains / 2)[..., None]
        sets = np.indices((scenario.n_users,) * n_bs).reshape(n_bs, -1).T
        for n_sets, n_draws in ROUNDS:
            sets = sets[:n_sets]
            noise = self.rng.standard_normal((n_draws, *old.shape, 2))
            present = memory * old + spread * as_complex(noise)
            tried = np.broadcast_to(sets, (n_draws, *sets.shape))
            rates = set_rates(present, None, tried, scenario.snr, scenario.precoder)
            sets = sets[np.argsort(-rates.sum(axis=0).sum(axis=1), kind="stable")]
        return sets[0]  # type: ignore[no-any-return]

    def act(self, obs: Observation) -> Ints:
        old, gains = as_complex(obs["reported_channels"]), np.exp(obs["gains"], dtype=float)
        return np.array([self._best_set(*episode) for episode in zip(old, gains, strict=True)])


GENIE = Genie()
