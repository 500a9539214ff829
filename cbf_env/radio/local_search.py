"""A good set where the best is out of reach: one-cell moves, and random kicks out of local optima.

The search ranks moves with a cheaper precoder than `subspace`'s. DVSINR's direction is also

    v = (I/ρ + G)⁻¹h,    G = Σ ttᴴ over all B chosen users,

and a move changes one term of G. A floor under 1/ρ keeps the solve accurate, and gives DZF. Only
the choice rests on this: the rates that are paid come from `rates`. Each lane holds one candidate.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Channels, Floats, Ints
from .jit import helper, kernel
from .lanes import LANES, abs2, aligned_zeros, conj, load, multiply_add, real, spread, store, where
from .rates import NO_WEIGHTS
from .subspace import column_power, inner, project

KICKS, KICKED_CELLS = 20, 3
_FLOOR = 1e-12  # of a BS's strongest link
_GAIN = 1e-9  # the least that a move must add, so that rounding cannot cycle


class _Search(NamedTuple):
    """One slot's channels and scratch memory. Shapes leave out the lanes."""

    known: Channels  # (B, B, K, Nt), no lanes
    true: Channels
    known_lanes: Floats  # (B, B, ⌈K/LANES⌉, Nt): the same, with users in the lanes
    true_lanes: Floats
    weights: Floats  # (B, K, 2), no lanes: weight and cap; or (B, 0, 2)
    ridges: Floats  # (B,), no lanes: 1/ρ or its floor
    grams: Channels  # (B, Nt, Nt), no lanes: G + ridge·I, the lower triangle
    lower: Floats  # (Nt, Nt)
    pivots: Floats  # (Nt,)
    beam: Floats  # (1, Nt)
    signal: Floats  # (B,)
    unwanted: Floats  # (B,)


@helper
def _add_user(search: _Search, cell: int, user: int, sign: float) -> None:
    """G ← G ± ttᴴ at every BS."""
    for bs in range(len(search.grams)):
        t = search.known[bs, cell, user]
        for i in range(len(t)):
            for j in range(i + 1):
                search.grams[bs, i, j] += sign * t[i] * t[j].conjugate()


@helper
def _solve(search: _Search, gram: Channels, leaving: Channels, coming: Floats, group: int) -> None:
    """beam ← (gram − llᴴ + ccᴴ)⁻¹ beam, by the factorisation LDLᴴ. `lower` holds LD."""
    lower, pivots, beam, size = search.lower, search.pivots, search.beam, len(leaving)
    for i in range(size):
        entering, rest = load(coming, (group, i)), load(beam, (0, i))
        for j in range(i + 1):
            entry = spread(gram[i, j] - leaving[i] * leaving[j].conjugate())
            entry = multiply_add(entering, conj(load(coming, (group, j))), entry)
            for m in range(j):
                scaled = conj(load(lower, (j, m))) * (0.0 - load(pivots, m))
                entry = multiply_add(load(lower, (i, m)), scaled, entry)
            store(lower, (i, j), entry)
            if j < i:
                rest = rest - entry * load(beam, (0, j))
            else:
                store(pivots, i, 1.0 / real(entry))
        store(beam, (0, i), rest * load(pivots, i))
    for i in range(size - 2, -1, -1):
        rest = spread(0j)
        for j in range(i + 1, size):
            rest = multiply_add(conj(load(lower, (j, i))), load(beam, (0, j)), rest)
        store(beam, (0, i), load(beam, (0, i)) - rest * load(pivots, i))


@helper
def _try_users(search: _Search, users: Ints, cell: int, group: int, snr: float) -> None:
    """Write to `signal` each cell's 1 + SINR, with one group of `cell`'s users in the lanes."""
    n_bs, beam = len(users), search.beam
    for other in range(n_bs):
        store(search.unwanted, other, spread(1.0))
    for bs in range(n_bs):
        known, coming = search.known[bs], search.known_lanes[bs, cell]
        for antenna in range(known.shape[2]):
            own = (
                load(coming, (group, antenna))
                if bs == cell
                else spread(known[bs, users[bs], antenna])
            )
            store(beam, (0, antenna), own)
        _solve(search, search.grams[bs], known[cell, users[cell]], coming, group)
        norm = column_power(beam, 0)
        scale = where(norm > 0.0, snr / norm, 0.0)
        for other in range(n_bs):
            if other == cell:
                heard = inner(beam, 0, search.true_lanes[bs, cell], group)
            else:
                heard = project(beam, 0, search.true[bs, other, users[other]])
            if other == bs:
                store(search.signal, other, scale * abs2(heard))
            else:
                store(search.unwanted, other, load(search.unwanted, other) + scale * abs2(heard))
    for other in range(n_bs):
        store(search.signal, other, 1.0 + load(search.signal, other) / load(search.unwanted, other))


@helper
def _score(search: _Search, users: Ints, cell: int, user: int) -> float:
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
def _descend(search: _Search, users: Ints, cell: int, incumbent: Ints, snr: float) -> float:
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
        _add_user(search, other, users[other], 1.0)
        differing += users[other] != incumbent[other]
    settled, reached = 0, -math.inf
    while settled < n_bs and differing:
        best, best_score, present = 0, -math.inf, -math.inf
        for user in range(n_users):
            if user % LANES == 0:
                _try_users(search, users, cell, user // LANES, snr)
            score = _score(search, users, cell, user)
            present = score if user == users[cell] else present
            if score > best_score:
                best, best_score = user, score
        reached, settled = max(reached, present), settled + 1
        if best_score > reached + _GAIN * abs(reached):
            _add_user(search, cell, users[cell], -1.0)
            _add_user(search, cell, best, 1.0)
            differing += int(users[cell] == incumbent[cell]) - int(best == incumbent[cell])
            users[cell], reached, settled = best, best_score, 1
        cell = (cell + 1) % n_bs
    return reached if differing else -math.inf


@helper
def _search_slot(search: _Search, kicks: Floats, snr: float, trial: Ints, best: Ints) -> None:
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


@kernel
def _run(search: _Search, kicks: Floats, snr: float, trial: Ints, best: Ints) -> None:
    _search_slot(search, kicks, snr, trial, best)


def _spread_users(channels: Channels, lanes: Floats) -> None:
    """Copy (B, B, K, Nt) to (B, B, ⌈K/LANES⌉, Nt, 2, LANES)."""
    parts = channels.view(np.float64).reshape(*channels.shape, 2)
    n_whole, rest = divmod(channels.shape[2], LANES)
    by_user = np.moveaxis(lanes, 5, 3)
    whole = by_user[:, :, :n_whole]
    whole[...] = parts[:, :, : n_whole * LANES].reshape(whole.shape)
    by_user[:, :, -1, :rest] = parts[:, :, n_whole * LANES :]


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
    power = np.square(known.view(np.float64)).sum(axis=4)
    ridges = _FLOOR * power.max(axis=(2, 3)) + (1e-290 if precoder == "dzf" else 1 / snr)
    alone = np.log1p(snr * np.einsum("nbbk->nbk", power))
    starts = (alone if weights is None else alone * weights[..., 0]).argmax(axis=2)
    kicks = rng.random((n_slots, n_kicks, KICKED_CELLS, 2))
    known_lanes = aligned_zeros(n_bs, n_bs, -(-n_users // LANES), n_antennas, 2)
    true_lanes = known_lanes if estimate is None else aligned_zeros(*known_lanes.shape[:-1])
    shapes = (n_antennas, n_antennas, 2), (n_antennas,), (1, n_antennas, 2), (n_bs,), (n_bs,)
    scratch: Any = (
        np.empty((n_bs, n_antennas, n_antennas), np.complex128),
        *(aligned_zeros(*s) for s in shapes),
    )
    best = np.full((n_slots, n_bs), -1)
    for slot in range(n_slots):
        _spread_users(known[slot], known_lanes)
        if estimate is not None:
            _spread_users(true[slot], true_lanes)
        pairs = NO_WEIGHTS[0] if weights is None else weights[slot]
        own: Any = known[slot], true[slot], known_lanes, true_lanes, pairs, ridges[slot]
        _run(_Search(*own, *scratch), kicks[slot], snr, starts[slot], best[slot])
    return best
