"""What each user of one cell would do to the rates of a set. Each lane holds one such move.

The local search ranks moves with a cheaper precoder than `subspace`'s. DVSINR's direction is also

    v = (I/ρ + G)⁻¹h,    G = Σ ttᴴ over all B chosen users,

and a move changes one term of G. A floor under 1/ρ keeps the solve accurate, and gives DZF. Only
the choice rests on this: the rates that are paid come from `rates`.

With two antennas there is a shortcut, by the terms of `pairs`, which is twice as fast.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Channels, Floats, Ints
from .jit import helper
from .lanes import (
    LANES,
    Lanes,
    abs2,
    aligned_zeros,
    conj,
    join,
    load,
    multiply_add,
    spread,
    store,
    where,
)
from .ldl import solve_backward, solve_forward
from .pairs import solve_two, terms_of
from .subspace import column_power, inner, project


class Search(NamedTuple):
    """One slot's channels and scratch memory. Shapes leave out the lanes; U = ⌈K/LANES⌉."""

    known: Channels  # (B, B, K, Nt), no lanes
    true: Channels
    weights: Floats  # (B, K, 2), no lanes: weight and cap; or (B, 0, 2)
    ridges: Floats  # (B,), no lanes: 1/ρ or its floor
    has_shortcut: bool
    known_lanes: Floats  # (B, B, U, Nt): the channels with users in the lanes
    true_lanes: Floats
    known_terms: Floats  # (B, B, U, 4): their terms, for the shortcut
    true_terms: Floats
    grams: Channels  # (B, Nt, Nt), no lanes: G + ridge·I, the lower triangle
    links: Floats  # (B, 4B), no lanes: for each chosen user, the true terms from each BS
    beams: Floats  # (4B,): the terms of each BS's v, at full power
    lower: Floats  # (Nt, Nt)
    pivots: Floats  # (Nt,)
    beam: Floats  # (1, Nt)
    signal: Floats  # (B,)
    unwanted: Floats  # (B,)


def scratch_memory(shape: tuple[int, ...], has_error: bool) -> dict[str, Any]:
    """The fields of `Search` from `known_lanes` on, for channels of this shape."""
    n_bs, _, n_users, n_antennas = shape
    groups = n_bs, n_bs, -(-n_users // LANES)
    lanes, terms = aligned_zeros(*groups, n_antennas, 2), aligned_zeros(*groups, 4)
    return {
        "known_lanes": lanes,
        "true_lanes": aligned_zeros(*groups, n_antennas, 2) if has_error else lanes,
        "known_terms": terms,
        "true_terms": aligned_zeros(*groups, 4) if has_error else terms,
        "grams": np.empty((n_bs, n_antennas, n_antennas), np.complex128),
        "links": np.empty((n_bs, 4 * n_bs)),
        "beams": aligned_zeros(4 * n_bs),
        "lower": aligned_zeros(n_antennas, n_antennas, 2),
        "pivots": aligned_zeros(n_antennas),
        "beam": aligned_zeros(1, n_antennas, 2),
        "signal": aligned_zeros(n_bs),
        "unwanted": aligned_zeros(n_bs),
    }


@helper
def _store_terms(x1: Lanes, x2: Lanes, scale: Lanes, factor: float, terms: Floats) -> None:
    """Write x's terms times `scale` to terms (4,), and the last two times `factor` as well.

    The factor is 2 for a beam, and 1 for a channel.
    """
    first, second, mixed_real, mixed_imag = terms_of(x1, x2)
    store(terms, 0, first * scale)
    store(terms, 1, second * scale)
    store(terms, 2, mixed_real * (factor * scale))
    store(terms, 3, mixed_imag * (factor * scale))


@helper
def spread_users(channels: Channels, lanes: Floats, terms: Floats, has_shortcut: bool) -> None:
    """Copy channels (B, B, K, Nt) into the lanes, and write their terms if those are needed."""
    n_bs, _, n_users, n_antennas = channels.shape
    for bs in range(n_bs):
        for cell in range(n_bs):
            vectors = lanes[bs, cell]
            for user in range(n_users):
                group, lane = divmod(user, LANES)
                for i in range(n_antennas):
                    entry = channels[bs, cell, user, i]
                    vectors[group, i, 0, lane], vectors[group, i, 1, lane] = entry.real, entry.imag
            for group in range(len(vectors) if has_shortcut else 0):
                t1, t2 = load(vectors, (group, 0)), load(vectors, (group, 1))
                _store_terms(t1, t2, spread(1.0), 1.0, terms[bs, cell, group])


@helper
def add_user(search: Search, cell: int, user: int, sign: float) -> None:
    """G ← G ± ttᴴ at every BS. The user of the last call counts as the cell's chosen one."""
    group, lane = divmod(user, LANES)
    for bs in range(len(search.grams)):
        t = search.known[bs, cell, user]
        for i in range(len(t)):
            for j in range(i + 1):
                search.grams[bs, i, j] += sign * t[i] * t[j].conjugate()
        for term in range(4 if search.has_shortcut else 0):
            search.links[cell, 4 * bs + term] = search.true_terms[bs, cell, group, term, lane]


@helper
def _hear(search: Search, users: Ints, cell: int, group: int, snr: float) -> None:
    """Write each user's signal, and add its interference to `unwanted`."""
    n_bs, beam, size = len(users), search.beam, len(search.pivots)
    for bs in range(n_bs):
        coming, leaving = search.known_lanes[bs, cell], search.known[bs, cell, users[cell]]
        for i in range(size):
            entering, own = load(coming, (group, i)), spread(search.known[bs, bs, users[bs], i])
            store(beam, (0, i), entering if bs == cell else own)
            for j in range(i + 1):
                entry = spread(search.grams[bs, i, j] - leaving[i] * leaving[j].conjugate())
                entry = multiply_add(entering, conj(load(coming, (group, j))), entry)
                store(search.lower, (i, j), entry)
        solve_forward(search.lower, search.pivots, beam, size)
        solve_backward(search.lower, search.pivots, beam, size)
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


@helper
def _aim_two_antennas(search: Search, users: Ints, cell: int, group: int, snr: float) -> None:
    """Write `beams`."""
    old_group, old_lane = divmod(users[cell], LANES)
    for bs in range(len(users)):
        gram, terms = search.grams[bs], search.known_terms[bs, cell]
        new, old = terms[group], terms[old_group, :, old_lane]
        a11 = load(new, 0) + (gram[0, 0].real - old[0])
        a22 = load(new, 1) + (gram[1, 1].real - old[1])
        a21 = join(load(new, 2), load(new, 3)) + (gram[1, 0] - complex(old[2], old[3]))
        if bs == cell:
            own = search.known_lanes[bs, cell]
            v1, v2 = solve_two(a11, a22, a21, load(own, (group, 0)), load(own, (group, 1)))
        else:
            h = search.known[bs, bs, users[bs]]
            v1, v2 = solve_two(a11, a22, a21, h[0], h[1])
        norm = abs2(v1) + abs2(v2)
        _store_terms(v1, v2, where(norm > 0.0, snr / norm, 0.0), 2.0, search.beams[4 * bs :])


@helper
def _hear_two_antennas(search: Search, users: Ints, cell: int, group: int) -> None:
    """As `_hear`, from `beams`."""
    for other in range(len(users)):
        links, unwanted = search.links[other], load(search.unwanted, other)
        for bs in range(len(users)):
            if other == cell:
                terms = search.true_terms[bs, cell, group]
                heard = load(terms, 0) * load(search.beams, 4 * bs)
                for term in range(1, 4):
                    heard += load(terms, term) * load(search.beams, 4 * bs + term)
            else:
                heard = links[4 * bs] * load(search.beams, 4 * bs)
                for row in range(4 * bs + 1, 4 * bs + 4):
                    heard += links[row] * load(search.beams, row)
            if bs == other:
                store(search.signal, other, heard)
            else:
                unwanted += heard
        store(search.unwanted, other, unwanted)


@helper
def try_users(search: Search, users: Ints, cell: int, group: int, snr: float) -> None:
    """Write to `signal` each cell's 1 + SINR, with one group of `cell`'s users in the lanes."""
    for other in range(len(users)):
        store(search.unwanted, other, spread(1.0))  # This is the noise.
    if search.has_shortcut:
        _aim_two_antennas(search, users, cell, group, snr)
        _hear_two_antennas(search, users, cell, group)
    else:
        _hear(search, users, cell, group, snr)
    for other in range(len(users)):
        store(search.signal, other, 1.0 + load(search.signal, other) / load(search.unwanted, other))
