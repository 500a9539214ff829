"""The walk over a BS's tuples of interferers, `LANES` at a time, and its scratch memory."""

from typing import NamedTuple

import numpy as np

from ..arrays import Channels, Floats, Ints
from .jit import allocator, helper
from .lanes import LANES, floor, gather, lane_numbers, spread, store, store_offsets, where


class Workspace(NamedTuple):
    """Scratch arrays of one kernel call. Shapes leave out the lanes; r = min(Nt, B−1)."""

    lengths: Ints  # (B,), no lanes: how much of each list is walked
    starts: Floats  # (B, L), no lanes: where each listed user is in a BS's flat local channels
    powers: Floats  # (L,), no lanes: ‖h‖² of each listed own user
    roots: Floats  # (B−1, L), no lanes: ‖t‖^(2/(B−1)) of each listed interferer, for MUS2
    positions: Ints  # (B−1,) this tuple's places in the lists
    offsets: Ints  # (B−1,) the starts of its users
    actions: Ints  # () the set made of this tuple and the first own user
    columns: Floats  # (B−1, Nt) T, and then the u_i
    victims: Floats  # (B−1, Nt) the true channels to the same users
    beam: Floats  # (1, Nt)
    triangle: Floats  # (r, Nt) for `compress`
    eigenvalues: Floats  # (r,)
    inverses: Floats  # (B−1,)
    weights: Floats  # (r,)
    mix: Floats  # (r,)
    scalars: Floats  # (2,) for work lane by lane


@allocator
def workspace(n_bs: int, n_listed: int, n_antennas: int) -> Workspace:
    """Carved from few blocks, since a lone environment pays for each allocation in every step."""
    n_columns, n_directions = n_bs - 1, min(n_antennas, n_bs - 1)
    n_vectors = 2 * n_columns + 1 + n_directions
    n_rows = 2 * n_vectors * n_antennas + 4 * n_columns + 2
    spare = np.empty(n_rows * LANES + 8)
    skip = -np.int64(spare.ctypes.data) % 64 // 8  # The block starts on a cache line.
    rows = spare[skip : skip + n_rows * LANES].reshape((n_rows, LANES))
    vectors = rows[4 * n_columns + 2 :].reshape((n_vectors, n_antennas, 2, LANES))
    per_user, n_indices = np.empty((2 * n_bs, n_listed)), (2 * n_columns + 1) * LANES
    integers = np.empty(n_indices + n_bs, np.int64)
    indices = integers[:n_indices].reshape((2 * n_columns + 1, LANES))
    for cell in range(n_bs):
        integers[n_indices + cell] = n_listed
    return Workspace(
        lengths=integers[n_indices:],
        starts=per_user[:n_bs],
        powers=per_user[n_bs],
        roots=per_user[n_bs + 1 :],
        positions=indices[:n_columns],
        offsets=indices[n_columns:-1],
        actions=indices[-1],
        columns=vectors[:n_columns],
        victims=vectors[n_columns : 2 * n_columns],
        beam=vectors[-1:],
        triangle=vectors[2 * n_columns : -1],
        eigenvalues=rows[:n_directions],
        inverses=rows[n_columns : 2 * n_columns],
        weights=rows[2 * n_columns : 2 * n_columns + n_directions],
        mix=rows[3 * n_columns : 3 * n_columns + n_directions],
        scalars=rows[4 * n_columns : 4 * n_columns + 2],
    )


@helper
def count_sets(lengths: Ints, first: int) -> int:
    """The product of the lists' lengths from cell `first` on."""
    count = 1
    for cell in range(first, len(lengths)):
        count *= lengths[cell]
    return count


@helper
def vector_power(vector: Channels) -> float:
    """‖h‖² of an ordinary vector (Nt,)."""
    power = 0.0
    for antenna in range(len(vector)):
        power += vector[antenna].real ** 2 + vector[antenna].imag ** 2
    return power


@helper
def begin_walk(work: Workspace, local: Channels, lists: Ints, bs: int) -> None:
    """Note what all of a BS's tuples share, for local (B, K, Nt) and lists (B, L)."""
    n_bs, n_users, n_antennas = local.shape
    for position in range(lists.shape[1]):
        for cell in range(n_bs):
            work.starts[cell, position] = (cell * n_users + lists[cell, position]) * n_antennas
        work.powers[position] = vector_power(local[bs, lists[bs, position]])


@helper
def select_tuples(work: Workspace, bs: int, first: int, n_tuples: int) -> None:
    """Put the offsets and actions of the tuples from `first` on in the lanes.

    A tuple's number, written with the lists' lengths as radices, gives its list positions. Lanes
    past the last tuple repeat the first: they write its values again, so nothing needs a mask.
    """
    rest = lane_numbers() + float(first)
    rest = where(rest > n_tuples - 0.5, float(first), rest)
    action, place = spread(0.0), 1.0
    for cell in range(len(work.lengths) - 1, -1, -1):
        n_listed = work.lengths[cell]
        if cell != bs:
            higher = floor((rest + 0.5) * (1.0 / n_listed))
            position = rest - higher * float(n_listed)
            column = cell - (cell > bs)
            store_offsets(work.positions[column], position)
            starts = gather(work.starts[cell], work.positions[column], 0)
            store_offsets(work.offsets[column], starts)
            action += position * place
            rest = higher
        place *= n_listed
    store_offsets(work.actions, action)


@helper
def read_interferers(local: Channels, offsets: Ints, columns: Floats) -> None:
    """Copy T from local (B, K, Nt) into columns (B−1, Nt)."""
    for column in range(len(columns)):
        for antenna in range(local.shape[2]):
            store(columns, (column, antenna), gather(local, offsets[column], antenna))
