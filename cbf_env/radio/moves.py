"""What each user of one cell would do to the rates of a set. Each lane holds one such move.

The local search ranks moves with a cheaper precoder than `subspace`'s. DVSINR's direction is also

    v = (I/ρ + G)⁻¹h,    G = Σ ttᴴ over all B chosen users,

and a move changes one term of G. A floor under 1/ρ keeps the solve accurate, and gives DZF. Only
the choice rests on this: the rates that are paid come from `rates`.

With two antennas, what a user hears is a product of two vectors of four real numbers:

    |tᴴv|² = |t₁|²·|v₁|² + |t₂|²·|v₂|² + 2·Re(t₂t̄₁)·Re(v₂v̄₁) + 2·Im(t₂t̄₁)·Im(v₂v̄₁).

That is three times as fast, but its error is about 10⁻¹⁶·ρ‖t‖² of the noise.
"""

from typing import NamedTuple

from ..arrays import Channels, Floats, Ints
from .jit import helper
from .lanes import Lanes, abs2, conj, imag, load, multiply_add, real, spread, store, where
from .ldl import solve_backward, solve_forward, solve_two
from .subspace import column_power, inner, project


class Search(NamedTuple):
    """One slot's channels and scratch memory. Shapes leave out the lanes."""

    known: Channels  # (B, B, K, Nt), no lanes
    true: Channels
    known_lanes: Floats  # (B, B, ⌈K/LANES⌉, Nt): the same, with users in the lanes
    true_lanes: Floats
    weights: Floats  # (B, K, 2), no lanes: weight and cap; or (B, 0, 2)
    ridges: Floats  # (B,), no lanes: 1/ρ or its floor
    has_shortcut: bool  # whether the form for two antennas may be used
    grams: Channels  # (B, Nt, Nt), no lanes: G + ridge·I, the lower triangle
    links: Floats  # (B, 4B), no lanes: for each chosen user, the four numbers of each BS's t
    beams: Floats  # (4B,): the four numbers of each BS's v, at full power
    lower: Floats  # (Nt, Nt)
    pivots: Floats  # (Nt,)
    beam: Floats  # (1, Nt)
    signal: Floats  # (B,)
    unwanted: Floats  # (B,)


@helper
def add_user(search: Search, cell: int, user: int, sign: float) -> None:
    """G ← G ± ttᴴ at every BS. The user added last counts as the cell's chosen one."""
    for bs in range(len(search.grams)):
        t = search.known[bs, cell, user]
        for i in range(len(t)):
            for j in range(i + 1):
                search.grams[bs, i, j] += sign * t[i] * t[j].conjugate()
        if search.has_shortcut and sign > 0:
            t1, t2 = search.true[bs, cell, user, 0], search.true[bs, cell, user, 1]
            link, mixed = search.links[cell, 4 * bs :], 2 * t2 * t1.conjugate()
            link[0], link[1] = t1.real**2 + t1.imag**2, t2.real**2 + t2.imag**2
            link[2], link[3] = mixed.real, mixed.imag


@helper
def _moved_gram(
    search: Search, bs: int, cell: int, leaving: int, group: int, i: int, j: int
) -> Lanes:
    """Entry (i, j) of one BS's matrix, once a group of the cell's users has replaced `leaving`."""
    old, new = search.known[bs, cell, leaving], search.known_lanes[bs, cell]
    kept = spread(search.grams[bs, i, j] - old[i] * old[j].conjugate())
    return multiply_add(load(new, (group, i)), conj(load(new, (group, j))), kept)


@helper
def _own_channel(search: Search, users: Ints, bs: int, cell: int, group: int, i: int) -> Lanes:
    """Entry i of one BS's h."""
    if bs == cell:
        return load(search.known_lanes[bs, cell], (group, i))
    return spread(search.known[bs, bs, users[bs], i])


@helper
def _hear(search: Search, users: Ints, cell: int, group: int, snr: float) -> None:
    """Write each user's signal, and add its interference to `unwanted`."""
    n_bs, beam, size = len(users), search.beam, len(search.pivots)
    for bs in range(n_bs):
        for i in range(size):
            store(beam, (0, i), _own_channel(search, users, bs, cell, group, i))
            for j in range(i + 1):
                store(search.lower, (i, j), _moved_gram(search, bs, cell, users[cell], group, i, j))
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
def _hear_two_antennas(search: Search, users: Ints, cell: int, group: int, snr: float) -> None:
    """As `_hear`."""
    n_bs, beams, leaving = len(users), search.beams, users[cell]
    for bs in range(n_bs):
        v1, v2 = solve_two(
            real(_moved_gram(search, bs, cell, leaving, group, 0, 0)),
            real(_moved_gram(search, bs, cell, leaving, group, 1, 1)),
            _moved_gram(search, bs, cell, leaving, group, 1, 0),
            _own_channel(search, users, bs, cell, group, 0),
            _own_channel(search, users, bs, cell, group, 1),
        )
        norm, mixed = abs2(v1) + abs2(v2), v2 * conj(v1)
        scale = where(norm > 0.0, snr / norm, 0.0)
        store(beams, 4 * bs, scale * abs2(v1))
        store(beams, 4 * bs + 1, scale * abs2(v2))
        store(beams, 4 * bs + 2, scale * real(mixed))
        store(beams, 4 * bs + 3, scale * imag(mixed))
        # The user who moves in differs from lane to lane, so is not in `links`.
        t = search.true_lanes[bs, cell]
        heard = scale * abs2(
            multiply_add(conj(load(t, (group, 0))), v1, conj(load(t, (group, 1))) * v2)
        )
        if bs == cell:
            store(search.signal, cell, heard)
        else:
            store(search.unwanted, cell, load(search.unwanted, cell) + heard)
    for other in range(n_bs):
        if other != cell:
            links, unwanted = search.links[other], load(search.unwanted, other)
            for bs in range(n_bs):
                heard = links[4 * bs] * load(beams, 4 * bs)
                for row in range(4 * bs + 1, 4 * bs + 4):
                    heard += links[row] * load(beams, row)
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
        _hear_two_antennas(search, users, cell, group, snr)
    else:
        _hear(search, users, cell, group, snr)
    for other in range(len(users)):
        store(search.signal, other, 1.0 + load(search.signal, other) / load(search.unwanted, other))
