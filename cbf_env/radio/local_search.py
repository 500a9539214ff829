"""A good set where the best is out of reach: one-cell moves, and random kicks out of local optima.

`moves` says what each move would give.
"""

import math

import numpy as np

from ..arrays import Channels, Floats, Ints
from .jit import helper, large_kernel
from .lanes import LANES
from .moves import Search, add_user, scratch_memory, spread_users, try_users
from .rates import NO_WEIGHTS

KICKS, KICKED_CELLS = 20, 3
_FLOOR = 1e-12  # of a BS's strongest link
_STRONGEST = 1e7  # over the noise, up to which the shortcut's error stays below the least gain
_GAIN = 1e-9  # the least that a move must add, so that rounding cannot cycle


@helper
def _score(search: Search, users: Ints, cell: int, user: int) -> float:
    """Σ_b weight_b · min(rate_b, cap_b) in nats, for one of the users just tried."""
    score, product = 0.0, 1.0
    for other in range(len(users)):
        ratio = search.signal[other, user % LANES]
        if search.weights.shape[1]:
            pair = search.weights[other, user if other == cell else users[other]]
            score += pair[0] * min(math.log(ratio), pair[1] * math.log(2.0))
        else:
            product *= ratio
            if product > 1e200:
                score, product = score + math.log(product), 1.0
    return score + math.log(product)


@helper
def _is_among(users: Ints, sets: Ints) -> bool:
    for other in sets:
        cell = 0
        while cell < len(users) and users[cell] == other[cell]:
            cell += 1
        if cell == len(users):
            return True
    return False


@helper
def _descend(search: Search, users: Ints, cell: int, optima: Ints, snr: float) -> float:
    """Move cell after cell to its best user until none gains, and return the score.

    Reaching one of the local `optima` that were found before ends it early with −∞.
    """
    n_bs, _, n_users, n_antennas = search.known.shape
    for bs in range(n_bs):
        for i in range(n_antennas):
            for j in range(i + 1):
                search.grams[bs, i, j] = search.ridges[bs] if i == j else 0.0
    for other in range(n_bs):
        add_user(search, other, users[other], 1.0)
    settled, reached, is_known = 0, -math.inf, _is_among(users, optima)
    while settled < n_bs and not is_known:
        best, best_score, present = 0, -math.inf, -math.inf
        for user in range(n_users):
            if user % LANES == 0:
                try_users(search, users, cell, user // LANES, snr)
            score = _score(search, users, cell, user)
            present = score if user == users[cell] else present
            if score > best_score:
                best, best_score = user, score
        reached, settled = max(reached, present), settled + 1
        if best_score > reached + _GAIN * abs(reached):
            add_user(search, cell, users[cell], -1.0)
            add_user(search, cell, best, 1.0)
            users[cell], reached, settled = best, best_score, 1
            is_known = _is_among(users, optima)
        cell = (cell + 1) % n_bs
    return -math.inf if is_known else reached


@helper
def _search_slot(search: Search, kicks: Floats, snr: float, trials: Ints) -> int:
    """From trials[0], descend; then kick the best set so far and descend again, for each of kicks.

    Each descent ends in its own row of trials (1 + kicks, B). Returns the best one's index.
    """
    n_bs, _, n_users, _ = search.known.shape
    record, best, start = -math.inf, 0, 0
    for kick in range(len(trials)):
        trial = trials[kick]
        if kick:
            for cell in range(n_bs):
                trial[cell] = trials[best, cell]
            for draws in kicks[kick - 1]:
                start = int(draws[0] * n_bs)
                trial[start] = int(draws[1] * n_users)
        score = _descend(search, trial, (start + 1) % n_bs, trials[:kick], snr)
        if score > record:
            record, best = score, kick
    return best


@large_kernel
def _run(search: Search, has_error: bool, kicks: Floats, snr: float, trials: Ints) -> int:
    spread_users(search.known, search.known_lanes, search.known_terms, search.has_shortcut)
    if has_error:
        spread_users(search.true, search.true_lanes, search.true_terms, search.has_shortcut)
    return _search_slot(search, kicks, snr, trials)


def _strongest_links(channels: Channels) -> Floats:
    """Each BS's largest ‖h‖²: (N, B, B, K, Nt) → (N, B)."""
    parts = channels.view(np.float64)
    strongest: Floats = np.einsum("nbcka,nbcka->nbck", parts, parts).max(axis=(2, 3))
    return strongest


def searched_users(
    true: Channels,
    estimate: Channels | None,
    snr: float,
    precoder: str,
    rng: np.random.Generator,
    weights: Floats | None = None,
    n_kicks: int = KICKS,
) -> Ints:
    """Users (N, B) with a large weighted sum rate. The arguments are `optimal_users`'s."""
    n_slots, n_bs, _, _, n_antennas = true.shape
    known, has_error = true if estimate is None else estimate, estimate is not None
    strongest = _strongest_links(known)
    ridges = _FLOOR * strongest + (1e-290 if precoder == "dzf" else 1 / snr)
    is_weak = snr * (_strongest_links(true) if has_error else strongest).max(axis=1) < _STRONGEST
    own = np.einsum("nbbka->nbka", known.view(np.float64))
    alone = np.log1p(snr * np.square(own).sum(axis=3))
    starts = (alone if weights is None else alone * weights[..., 0]).argmax(axis=2)
    kicks = rng.random((n_slots, n_kicks, KICKED_CELLS, 2))
    scratch = scratch_memory(true.shape[1:], has_error)
    best, trials = np.empty((n_slots, n_bs), np.int64), np.empty((1 + n_kicks, n_bs), np.int64)
    for slot in range(n_slots):
        pairs = NO_WEIGHTS[0] if weights is None else weights[slot]
        has_shortcut = n_antennas == 2 and precoder == "dvsinr" and bool(is_weak[slot])
        search = Search(known[slot], true[slot], pairs, ridges[slot], has_shortcut, **scratch)
        trials[0] = starts[slot]
        best[slot] = trials[_run(search, has_error, kicks[slot], snr, trials)]
    return best
