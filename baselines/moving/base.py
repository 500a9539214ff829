"""What the rules for moving users share: where they play, and how a link changes in time."""

import functools

import numpy as np

from cbf_env import DoesNotFit, Scenario
from cbf_env.kit.basics import Reference

from ..common import Array

_TUNED_TO = ("n_bs", "n_users", "n_antennas", "snr_db", "precoder", "doppler", "report_delay")
_SPEED_SHARES = np.linspace(0.5, 1, 51)


@functools.lru_cache(maxsize=256)
def jakes_covariance(doppler: float, n_slots: int, exponent: int) -> Array:
    """(n, n), of consecutive slots: the mean over users' speeds u of J0(2π·doppler·u·τ)^exponent.

    An antenna's channel has the exponent 1, and its power 2.
    """
    from scipy.linalg import toeplitz
    from scipy.special import j0

    turns = doppler * _SPEED_SHARES[:, None] * np.arange(n_slots)
    return toeplitz((j0(2 * np.pi * turns) ** exponent).mean(axis=0))  # type: ignore[no-any-return]


def wiener_taps(covariance: Array, n_known: int) -> Array:
    """The weights (…, n_known) on a series' first entries that best predict its last one."""
    known, cross = covariance[..., :n_known, :n_known], covariance[..., :n_known, -1:]
    return np.linalg.solve(known, cross)[..., 0]


def assumed_doppler(scenario: Scenario) -> float:
    """Imported channels state no speed, so they are taken to move as Moving's do."""
    return scenario.doppler or Scenario.from_id("Moving").doppler


class ForMovingUsers(Reference):
    """Predicts the present from the last tables of priced reports."""

    reporting, metric, pruned, power_control, note = "table", "priced", False, "full", "ours"

    def setup(self) -> None:
        scenario = self.scenario
        if scenario.fading_correlation or not scenario.report_delay:
            raise DoesNotFit("It needs doppler and report_delay, as in cbf/Moving-v0.")
        if scenario.objective != "sum_rate":
            raise DoesNotFit("It needs objective='sum_rate'.")
        tuned = Scenario.from_id("Moving")
        if not scenario.doppler:
            self.remark = f"assumed doppler={tuned.doppler}, since none is set here."
        elif any(getattr(scenario, name) != getattr(tuned, name) for name in _TUNED_TO):
            self.remark = "used constants that were tuned on Moving, and may be poor here."
