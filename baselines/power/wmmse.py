"""Power control by WMMSE (Shi, Razaviyayn, Luo and He, 2011), for beams that are already chosen."""

import numpy as np

from cbf_env import DoesNotFit, Scenario
from cbf_env.kit.basics import Floats, Ints, Observation, as_complex
from cbf_env.kit.experiments import good_users, link_gains

from ..oracles.search import LocalSearch
from ..reports.quantised import OnQuantisedChannels

MOST_ITERATIONS, LEAST_RISE = 500, 1e-5  # The rise is of the sum rate, in nats.
#: A share of exactly 0 would be silence, which turns the other BSs' beams.
_LEAST_SHARE = 1e-30


def wmmse(gains: Floats, n_iterations: int = MOST_ITERATIONS) -> Floats:
    """Shares p = v² (N, B) for gains G (N, B, B), from BS j to user b and over the noise.

    From v = 1, each iteration sets a receiver u, a weight w and then the amplitude:

        u_b = √G_bb·v_b / (1 + Σ_j G_jb·v_j²),    w_b = 1 + SINR_b,
        v_b = min(1, w_b·u_b·√G_bb / Σ_j w_j·u_j²·G_bj).

    A row stops once its sum rate, Σ_b ln w_b, has all but stopped rising.
    """
    direct = np.einsum("nbb->nb", gains)
    cross, roots = gains * (1 - np.eye(gains.shape[1])), np.sqrt(direct)
    amplitudes, reached = np.ones(direct.shape), np.full(len(gains), -np.inf)
    going = np.ones(len(gains), np.bool_)
    for _ in range(n_iterations):
        signal = direct * amplitudes**2
        unwanted = 1 + (amplitudes[:, None] ** 2 @ cross)[:, 0]
        receivers, weights = roots * amplitudes / (signal + unwanted), 1 + signal / unwanted
        before, reached = reached, np.log(weights).sum(axis=1)
        going &= reached - before > LEAST_RISE
        if not going.any():
            break
        costs = (gains @ (weights * receivers**2)[..., None])[..., 0]
        wanted = weights * receivers * roots / np.maximum(costs, 1e-300)
        np.minimum(wanted, 1.0, out=amplitudes, where=going[:, None])
    return amplitudes**2


class Wmmse(LocalSearch):
    """LS-GCSI's users, and then `wmmse` on the gains of their beams."""

    note, power_control = "", None
    about = "LS-GCSI's users, with their powers set by WMMSE on the true channels."

    def by_default(self, scenario: Scenario) -> bool:
        return scenario.power == "continuous" and scenario.objective != "deadline"

    def setup(self) -> None:
        if self.scenario.power != "continuous":
            raise DoesNotFit("It sets powers, so it needs power='continuous' (--power continuous).")
        self.check_size()

    def action(self, users: Ints, shares: Floats) -> Floats:
        picks = users[..., None] == np.arange(self.scenario.n_users)
        return (picks * shares[..., None]).reshape(len(users), -1)  # type: ignore[no-any-return]

    def act(self, obs: Observation) -> Floats:
        scenario, users = self.scenario, good_users(self.scenario, obs, self.rng)
        known = as_complex(obs["estimates"]) if "estimates" in obs else None
        true = as_complex(obs["channels"])
        gains = link_gains(true, known, users, scenario.snr, scenario.precoder)
        return self.action(users, np.maximum(wmmse(gains), _LEAST_SHARE))


class DelayedWmmse(Wmmse):
    """Decides on the channels of the reports, or of the slot before if reports are not late."""

    reported_csi = ("reported_channels",)
    about = "WMMSE on the channels of an earlier slot."

    def setup(self) -> None:
        super().setup()
        if not self.scenario.report_delay:
            self.remark = (
                "is one slot late, so it picks blindly in each episode's first. With report_delay "
                "it has old channels there too."
            )

    def reset(self) -> None:
        self._last: np.ndarray | None = None

    def act(self, obs: Observation) -> Floats:
        old: np.ndarray | None = obs["reported_channels"]
        if not self.scenario.report_delay:
            old, self._last = self._last, old
        if old is not None:
            return super().act({"channels": old})
        users = self.rng.integers(self.scenario.n_users, size=(self.n_episodes, self.scenario.n_bs))
        return self.action(users, np.ones(users.shape))


class QuantisedWmmse(OnQuantisedChannels, Wmmse):
    FINDS = "WMMSE"

    def by_default(self, scenario: Scenario) -> bool:
        as_set = scenario.reporting == "channels"
        return super().by_default(scenario) and as_set == (self.gain_bits is None)

    def act(self, obs: Observation) -> Floats:
        return super().act({"channels": obs["quantised_channels"]})


WMMSE, DELAYED = Wmmse(), DelayedWmmse()
Q12, AS_SET = QuantisedWmmse(8, 4), QuantisedWmmse(None, None)
