"""A good set where the best is out of reach: one-cell moves, and random kicks out of local optima.

`moves` says what each move would give.
"""

import math

import numpy as np

from ..arrays import Channels, Floats, Ints
from .jit import helper, large_kernel
from .lanes import LANES, aligned_zeros
from .moves import Search, add_user, try_users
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
def _descend(search: Search, users: Ints, cell: int, incumbent: Ints, snr: float) -> float:
    """Move cell after cell to its best user until none gains, and return the score.

    A return to the incumbent, which is a local optimum already, ends it early with −∞.
    """
    n_bs, _, n_users, n_antennas = search.known.shape
    for bs in range(n_bs):
        for i in range(n_antennas):
            for j in range(i + 1):
                search.grams[bs, i, j] = search.ridges[bs] if i == j else 0.0
    differing = 0
    for other in range(n_bs):
        add_user(search, other, users[other], 1.0)
        differing += users[other] != incumbent[other]
    settled, reached = 0, -math.inf
    while settled < n_bs and differing:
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
            differing += int(users[cell] == incumbent[cell]) - int(best == incumbent[cell])
            users[cell], reached, settled = best, best_score, 1
        cell = (cell + 1) % n_bs
    return reached if differing else -math.inf


@helper
def _search_slot(search: Search, kicks: Floats, snr: float, trial: Ints, best: Ints) -> None:
    """From `trial`, descend; then kick the best set so far and descend again, for each of kicks."""
    n_bs, _, n_users, _ = search.known.shape
    record, start = -math.inf, 0
    for kick in range(len(kicks) + 1):
        if kick:
            for cell in range(n_bs):
                trial[cell] = best[cell]
            for draws in kicks[kick - 1]:
                start = int(draws[0] * n_bs)
                trial[start] = int(draws[1] * n_users)
        score = _descend(search, trial, (start + 1) % n_bs, best, snr)
        if score > record or not kick:
            record = score
            for cell in range(n_bs):
                best[cell] = trial[cell]


@helper
def _spread_users(channels: Channels, lanes: Floats) -> None:
    """Copy (B, B, K, Nt) to (B, B, ⌈K/LANES⌉, Nt, 2, LANES)."""
    n_bs, _, n_users, n_antennas = channels.shape
    for bs in range(n_bs):
        for cell in range(n_bs):
            for user in range(n_users):
                group, lane = divmod(user, LANES)
                for i in range(n_antennas):
                    entry, parts = channels[bs, cell, user, i], lanes[bs, cell, group, i]
                    parts[0, lane], parts[1, lane] = entry.real, entry.imag


@large_kernel
def _run(search: Search, kicks: Floats, snr: float, trial: Ints, best: Ints) -> None:
    _spread_users(search.known, search.known_lanes)
    _spread_users(search.true, search.true_lanes)
    _search_slot(search, kicks, snr, trial, best)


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
    n_slots, n_bs, _, n_users, n_antennas = true.shape
    known = true if estimate is None else estimate
    strongest = _strongest_links(known)
    ridges = _FLOOR * strongest + (1e-290 if precoder == "dzf" else 1 / snr)
    heard = strongest if estimate is None else _strongest_links(true)
    has_shortcut = (snr * heard.max(axis=1) < _STRONGEST) & (
        (n_antennas, precoder) == (2, "dvsinr")
    )
    own = np.einsum("nbbka->nbka", known.view(np.float64))
    alone = np.log1p(snr * np.square(own).sum(axis=3))
    starts = (alone if weights is None else alone * weights[..., 0]).argmax(axis=2)
    kicks = rng.random((n_slots, n_kicks, KICKED_CELLS, 2))
    known_lanes = aligned_zeros(n_bs, n_bs, -(-n_users // LANES), n_antennas, 2)
    true_lanes = known_lanes if estimate is None else aligned_zeros(*known_lanes.shape[:-1])
    shared = Search(
        known=known[0],
        true=true[0],
        known_lanes=known_lanes,
        true_lanes=true_lanes,
        weights=NO_WEIGHTS[0],
        ridges=ridges[0],
        has_shortcut=False,
        grams=np.empty((n_bs, n_antennas, n_antennas), np.complex128),
        links=np.empty((n_bs, 4 * n_bs)),
        beams=aligned_zeros(4 * n_bs),
        lower=aligned_zeros(n_antennas, n_antennas, 2),
        pivots=aligned_zeros(n_antennas),
        beam=aligned_zeros(1, n_antennas, 2),
        signal=aligned_zeros(n_bs),
        unwanted=aligned_zeros(n_bs),
    )
    best = np.full((n_slots, n_bs), -1)
    for slot in range(n_slots):
        search = shared._replace(
            known=known[slot],
            true=true[slot],
            weights=NO_WEIGHTS[0] if weights is None else weights[slot],
            ridges=ridges[slot],
            has_shortcut=bool(has_shortcut[slot]),
        )
        _run(search, kicks[slot], snr, starts[slot], best[slot])
    return best
