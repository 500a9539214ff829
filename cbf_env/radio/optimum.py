"""The best of all K^B sets."""

import numpy as np

from ..arrays import Channels, Floats, Ints, chosen, own_power
from .candidates import check_candidates, chosen_users, full_lists
from .rates import best_set, set_rates
from .two_antennas import best_sets

_FEW_USERS, _MANY_CELLS = 6, 7


def _search(
    true: Channels,
    estimate: Channels | None,
    lists: Ints,
    snr: float,
    precoder: str,
    weights: Floats | None,
) -> tuple[Ints, Floats]:
    listed_weights = None if weights is None else np.take_along_axis(weights, lists[..., None], 2)
    best, rates = best_set(true, estimate, lists, snr, precoder, listed_weights)
    return chosen_users(lists, best), rates


def _search_two_antennas(
    true: Channels, estimate: Channels | None, snr: float
) -> tuple[Ints, Floats]:
    users = best_sets(true, estimate, snr)
    if len(left := np.flatnonzero(users[:, 0] < 0)):
        lists = full_lists(len(left), true.shape[1], true.shape[3])
        known = None if estimate is None else estimate[left]
        users[left] = _search(true[left], known, lists, snr, "dvsinr", None)[0]
    return users, set_rates(true, estimate, users, snr, "dvsinr")


def optimal_users(
    true: Channels,
    estimate: Channels | None,
    snr: float,
    precoder: str,
    weights: Floats | None = None,
) -> tuple[Ints, Floats]:
    """The users (N, B) with the largest weighted sum rate, and their rates (N, B).

    The result is exact. For large K, users who cannot be in the best set are dropped first: no
    user's rate exceeds log2(1 + ρ‖h‖²), and the best set among the few strongest is attainable.
    weights (N, B, K, 2) holds each user's weight and the cap on its rate; neither is negative.
    """
    n_slots, n_bs, _, n_users, n_antennas = true.shape
    check_candidates(n_users, n_bs, "Use fewer users or base stations.")
    is_network = n_bs >= _MANY_CELLS and 1 < n_users <= 2 * _FEW_USERS
    if is_network and (n_antennas, precoder) == (2, "dvsinr") and weights is None:
        return _search_two_antennas(true, estimate, snr)
    if n_users <= 2 * _FEW_USERS or n_bs == 2:  # With so few sets, the bound does not pay.
        return _search(true, estimate, full_lists(n_slots, n_bs, n_users), snr, precoder, weights)

    pairs = np.broadcast_to(
        [1.0, np.inf] if weights is None else weights, (n_slots, n_bs, n_users, 2)
    )
    factors, caps = pairs[..., 0], pairs[..., 1]
    power = own_power(true)
    ceilings = factors * np.minimum(np.log1p(snr * power) / np.log(2), caps)
    order = np.argsort(-ceilings, axis=2)
    users, rates = _search(true, estimate, order[..., :_FEW_USERS].copy(), snr, precoder, weights)
    attained = (np.minimum(rates, caps[chosen(users)]) * factors[chosen(users)]).sum(axis=1)
    tops = ceilings.max(axis=2, keepdims=True)
    hopes = ceilings - tops + tops.sum(axis=1, keepdims=True)  # The others are at their best.
    n_hopeful = (hopes >= attained[:, None, None] * (1 - 1e-9)).sum(axis=2).max(axis=1)
    for slot in np.flatnonzero(n_hopeful > _FEW_USERS):
        one = slice(slot, slot + 1)
        known = None if estimate is None else estimate[one]
        lists = order[one, :, : n_hopeful[slot]].copy()
        own_weights = None if weights is None else weights[one]
        users[one], rates[one] = _search(true[one], known, lists, snr, precoder, own_weights)
    return users, rates
