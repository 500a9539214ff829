"""From an action to a user and a power for each cell."""

from ..reporting.base import Reporting
from .base import Actions, Decision, SetNumbers
from .messages import UsersAndBits
from .shares import PowerShares

__all__ = ["Actions", "Decision", "actions_for"]


def actions_for(reporting: Reporting, n_envs: int = 0, power: str | None = None) -> Actions:
    """The form of action that goes with these reports and this power control, or their own."""
    discrete = SetNumbers(reporting) if reporting.numbers_sets else Actions(reporting)
    if (power or reporting.scenario.power) == "continuous":
        return PowerShares(reporting, discrete, n_envs)
    return UsersAndBits(reporting) if reporting.rounds.n_bits else discrete
