"""The rule that undoes the reports' formula, and predicts the channels themselves."""

from cbf_env import DoesNotFit, Scenario, argmax_random
from cbf_env.kit.basics import Ints, Observation

from .base import ForMovingUsers
from .stokes import sum_rates

_LONGEST_DELAY, _FEWEST_USERS, _MOST_USERS = 8, 5, 30


def unmet_need(scenario: Scenario) -> str | None:
    """What tracking the channels needs, and this scenario lacks."""
    if (scenario.n_bs, scenario.n_antennas, scenario.precoder) != (3, 2, "dvsinr"):
        return "three cells, two antennas and DVSINR, as in cbf/Moving-v0"
    if not 1 <= scenario.report_delay <= _LONGEST_DELAY:
        return f"a report_delay from 1 to {_LONGEST_DELAY}"
    # Fewer users give too few reports for a fit, and more take too long.
    if not _FEWEST_USERS <= scenario.n_users <= _MOST_USERS:
        return f"n_users from {_FEWEST_USERS} to {_MOST_USERS}"
    return None


class Reconstruct(ForMovingUsers):
    """Fits each BS's channels to its table, predicts each link, and serves the set with
    the largest sum rate on the predicted channels.
    """

    about = "Solves the reports for the channels behind them, and predicts those."

    def by_default(self, scenario: Scenario) -> bool:
        return False  # It alone takes several times as long as the default table.

    def setup(self) -> None:
        super().setup()
        if need := unmet_need(self.scenario):
            raise DoesNotFit(f"It needs {need}.")

    def reset(self) -> None:
        from .tracker import Tracker  # It loads SciPy, and `evaluate` imports every rule.

        self._tracker = Tracker(self.scenario, self.n_episodes)

    def act(self, obs: Observation) -> Ints:
        self._tracker.add(obs["metrics"])
        return argmax_random(sum_rates(self._tracker.forecasts().mean(axis=0)), self.rng)


RECONSTRUCT = Reconstruct()
