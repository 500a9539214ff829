"""One BS's metric for any sets, from its own channels. Each lane holds one set's interferers."""

import numpy as np

from ..arrays import Channels, Floats, Ints
from . import metrics
from .jit import helper, kernel
from .lanes import LANES, store
from .metrics import MUS2, Formula, metric_of, needs_victims, note_roots, prepare_tuples
from .subspace import copy_columns
from .tuples import Workspace, read_interferers, vector_power, workspace


@helper
def _order_by_own_user(sets: Ints, bs: int, starts: Ints, order: Ints) -> None:
    """A counting sort, so that most sets in the lanes share their own user. starts is (K + 1,)."""
    for user in range(len(starts)):
        starts[user] = 0
    for index in range(len(sets)):
        starts[sets[index, bs] + 1] += 1
    for user in range(1, len(starts)):
        starts[user] += starts[user - 1]
    for index in range(len(sets)):
        order[starts[sets[index, bs]]] = index
        starts[sets[index, bs]] += 1


@helper
def _fill_lanes(
    work: Workspace, local: Channels, sets: Ints, chosen: Ints, bs: int, rule: Formula, out: Floats
) -> None:
    """Write g of sets[chosen] to out (S,). Lanes past the last of them repeat it."""
    n_bs, n_users, n_antennas = local.shape
    for column in range(n_bs - 1):
        cell = column + (column >= bs)
        for lane in range(LANES):
            user = sets[chosen[min(lane, len(chosen) - 1)], cell]
            work.positions[column, lane] = user
            work.offsets[column, lane] = (cell * n_users + user) * n_antennas
    read_interferers(local, work.offsets, work.columns)
    if needs_victims(rule.code):
        copy_columns(work.columns, work.victims)
    prepared, user = prepare_tuples(work, n_bs - 1, rule), -1
    for lane in range(len(chosen)):
        if sets[chosen[lane], bs] != user:
            user = sets[chosen[lane], bs]
            own = local[bs, user]
            store(work.scalars, 0, metric_of(work, prepared, own, vector_power(own), rule))
        out[chosen[lane]] = work.scalars[0, lane]


@kernel
def _fill_sets(
    local: Channels, sets: Ints, everyone: Ints, bs: int, rule: Formula, out: Floats
) -> None:
    n_slots, n_bs, n_users, n_antennas = local.shape
    work = workspace(n_bs, n_users, n_antennas)
    starts, order = np.empty(n_users + 1, np.int64), np.empty(sets.shape[1], np.int64)
    for slot in range(n_slots):
        own_sets = sets[min(slot, len(sets) - 1)]
        if slot < len(sets):
            _order_by_own_user(own_sets, bs, starts, order)
        if rule.code == MUS2:
            note_roots(work, local[slot], everyone, bs)
        for first in range(0, len(order), LANES):
            chosen = order[first : first + LANES]
            _fill_lanes(work, local[slot], own_sets, chosen, bs, rule, out[slot])


def set_reports(
    local: Channels, bs: int, sets: Ints, metric: str, snr: float, precoder: str
) -> Floats:
    """ln g (N, S), for one BS's channels (N, B, K, Nt) and valid sets (N or 1, S, B)."""
    n_slots, n_bs, n_users, n_antennas = local.shape
    rule = metrics.formula(metric, snr, precoder, n_bs, n_antennas)
    everyone, out = np.tile(np.arange(n_users), (n_bs, 1)), np.empty((n_slots, sets.shape[1]))
    _fill_sets(local, sets, everyone, bs, rule, out)
    return np.log(out, out=out)
