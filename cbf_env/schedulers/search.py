"""Finding the best of some scores, and the best set on known channels."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Ints, Observation, as_complex, with_silence
from ..errors import InputError
from ..radio.local_search import searched_users
from ..radio.optimum import optimal_users
from ..scenario import Scenario


def argmax_random(scores: NDArray[Any], rng: np.random.Generator) -> Ints:
    """The index of each episode's largest score, (N, C) → (N,). Ties are broken at random."""
    # It draws even without a tie, so that one near-tie cannot shift later draws.
    draws = rng.random(len(scores))
    best: Ints = scores.argmax(axis=1)
    tops = scores[np.arange(len(scores)), best]
    if np.isnan(tops).any():  # NumPy's argmax takes a NaN for the largest.
        raise InputError("The scores hold a NaN.")
    tied = scores == tops[:, None]
    if np.count_nonzero(tied) <= len(scores):
        return best
    places = np.flatnonzero(tied)
    counts = np.bincount(places // scores.shape[1], minlength=len(scores))
    picks = counts.cumsum() - counts + (draws * counts).astype(np.int64)
    chosen: Ints = places[picks] % scores.shape[1]
    return chosen


def _problem(
    scenario: Scenario, obs: Observation, weights: ArrayLike | None, caps: ArrayLike | None
) -> dict[str, Any]:
    known = {key: as_complex(obs[key]) for key in ("channels", "estimates") if key in obs}
    if "channels" not in known or any(
        channels.shape != (len(known["channels"]), *scenario.channel_shape)
        for channels in known.values()
    ):
        raise InputError("best_users needs a batch of this scenario's global-CSI observations.")
    known = {key: with_silence(channels, scenario.n_choices) for key, channels in known.items()}
    pairs = None
    if weights is not None or caps is not None:
        pairs = np.zeros((len(known["channels"]), scenario.n_bs, scenario.n_choices, 2))
        pairs[:, :, : scenario.n_users, 0] = 1.0 if weights is None else weights
        pairs[:, :, : scenario.n_users, 1] = np.inf if caps is None else caps
        if not ((pairs >= 0).all() and np.isfinite(pairs[..., 0]).all()):
            raise InputError("best_users needs finite weights, and caps, that are not negative.")
    radio = {"snr": scenario.snr, "precoder": scenario.precoder}
    return {"true": known["channels"], "estimate": known.get("estimates"), "weights": pairs} | radio


def best_users(
    scenario: Scenario,
    obs: Observation,
    weights: ArrayLike | None = None,
    caps: ArrayLike | None = None,
) -> Ints:
    """The users (N, B) with the largest true sum rate, from a batch of global-CSI observations.

    With weights (N, B, K), each user's rate is multiplied by its weight. With caps (N, B, K), it
    counts only up to its cap. With `power="on_off"`, K stands for silence. Otherwise all BSs send
    at full power.
    """
    return optimal_users(**_problem(scenario, obs, weights, caps))[0]


def good_users(
    scenario: Scenario,
    obs: Observation,
    rng: np.random.Generator,
    weights: ArrayLike | None = None,
    caps: ArrayLike | None = None,
) -> Ints:
    """As `best_users`, by LS-GCSI's local search, which reaches sizes that it cannot."""
    return searched_users(rng=rng, **_problem(scenario, obs, weights, caps))
