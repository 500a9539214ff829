"""Each BS's report on a base set, and on every set that differs from it in one cell.

A swap replaces one column of T. The other B − 2 are compressed to Nt once per (BS, cell), so that
a report costs the same for any B. Each lane holds one swap.
"""

import numpy as np

from ..arrays import Channels, Ints, Metric, Reports
from . import gram, gram_reports, metrics
from .jit import helper, large_kernel
from .lanes import (
    LANES,
    Lanes,
    floor,
    gather,
    lane_numbers,
    load,
    scatter,
    spread,
    store,
    store_offsets,
    where,
)
from .metrics import MUS2, Formula, metric_of, needs_victims, note_roots, prepare_tuples
from .subspace import compress, copy_columns
from .tuples import Workspace, vector_power, workspace


@helper
def _is(numbers: Lanes, number: int) -> Lanes:
    gap = numbers - float(number)
    return 0.5 > gap * gap  # noqa: SIM300


@helper
def _show_base(work: Workspace, local: Channels, base: Ints, bs: int, column: int) -> None:
    """Put the base set's user in all lanes of one of T's columns."""
    cell = column + (column >= bs)
    store_offsets(work.positions[column], spread(float(base[cell])))
    for antenna in range(local.shape[2]):
        store(work.victims, (column, antenna), spread(local[cell, base[cell], antenna]))


@helper
def _compress_without_each(work: Workspace, factors: Channels) -> None:
    """Write to factors (B−1, Nt, Nt) the compressed base T without each of its columns in turn."""
    n_columns, n_antennas, _ = factors.shape
    for first in range(0, n_columns, LANES):
        left_out = lane_numbers() + float(first)
        for column in range(n_columns):
            kept = where(_is(left_out, column), 0.0, 1.0)
            for antenna in range(n_antennas):
                store(work.columns, (column, antenna), kept * load(work.victims, (column, antenna)))
        compress(work.columns, work.triangle)
        for lane in range(min(LANES, n_columns - first)):
            for i in range(n_antennas):
                for antenna in range(n_antennas):
                    parts = work.triangle[i, antenna]
                    factors[first + lane, i, antenna] = complex(parts[0, lane], parts[1, lane])


@helper
def _select_swaps(
    work: Workspace, local: Channels, bs: int, first: int, factors: Channels, whole: bool
) -> None:
    """Put the swaps from `first` on in the lanes. With `whole`, T's own columns follow them."""
    n_bs, n_users, n_antennas = local.shape
    n_swaps = (n_bs - 1) * n_users
    swap = lane_numbers() + float(first)
    swap = where(swap > n_swaps - 0.5, float(first), swap)
    columns = floor((swap + 0.5) * (1.0 / n_users))
    entry = swap + where(columns > bs - 0.5, float(n_users), 0.0)
    store_offsets(work.actions, entry)
    store_offsets(work.offsets[0], entry * float(n_antennas))
    for antenna in range(n_antennas):
        store(work.beam, (0, antenna), gather(local, work.offsets[0], antenna))
    for column in range(first // n_users, _last_column(work, first, n_users) if whole else 0):
        here, position = _is(columns, column), float(work.positions[column, 0])
        store_offsets(work.positions[column], where(here, swap - float(column * n_users), position))
        for antenna in range(n_antennas):
            new, old = load(work.beam, (0, antenna)), load(work.victims, (column, antenna))
            store(work.victims, (column, antenna), where(here, new, old))
    if len(factors) == 0:
        copy_columns(work.victims, work.columns)
        return
    store_offsets(work.offsets[0], columns * float(n_antennas * n_antennas))
    for i in range(n_antennas):
        store(work.columns, (n_antennas, i), load(work.beam, (0, i)))
        for antenna in range(n_antennas):
            shift = i * n_antennas + antenna
            value = gather(factors, work.offsets[0], shift) if antenna >= i else spread(0j)
            store(work.columns, (i, antenna), value)


@helper
def _last_column(work: Workspace, first: int, n_users: int) -> int:
    """One past the last column that the swaps from `first` on touch."""
    return min((first + LANES - 1) // n_users + 1, len(work.victims))


@helper
def _fill_station(
    work: Workspace,
    local: Channels,
    base: Ints,
    everyone: Ints,
    bs: int,
    rule: Formula,
    factors: Channels,
    table: Reports,
) -> None:
    """Write one BS's g to table (B, K), from its channels (B, K, Nt) and the base set (B,)."""
    n_bs, n_users, n_antennas = local.shape
    whole = len(factors) == 0 or needs_victims(rule.code) or rule.code == MUS2
    if rule.code == MUS2:
        note_roots(work, local, everyone, bs)
    for column in range(n_bs - 1):
        _show_base(work, local, base, bs, column)
    if len(factors):
        _compress_without_each(work, factors)
    # The first round is the base T with every own user. The others are the base own user's.
    for first in range(-LANES, (n_bs - 1) * n_users, LANES):
        if first < 0:
            copy_columns(work.victims, work.columns)
        else:
            _select_swaps(work, local, bs, first, factors, whole)
        n_columns = n_antennas + 1 if len(factors) and first >= 0 else n_bs - 1
        prepared = prepare_tuples(work, n_columns, rule)
        for user in range(n_users) if first < 0 else range(base[bs], base[bs] + 1):
            metric = metric_of(work, prepared, local[bs, user], vector_power(local[bs, user]), rule)
            if first < 0:
                store(work.scalars, 0, metric)
                table[bs, user] = work.scalars[0, 0]
            else:
                scatter(table, work.actions, 0, metric)
        if whole and first >= 0:
            for column in range(first // n_users, _last_column(work, first, n_users)):
                _show_base(work, local, base, bs, column)
    for cell in range(n_bs):  # These are one report, so must not differ by rounding.
        table[cell, base[cell]] = table[bs, base[bs]]


@large_kernel
def _fill_swaps(
    channels: Channels, bases: Ints, everyone: Ints, rule: Formula, slots: Ints, out: Reports
) -> None:
    _, n_bs, _, n_users, n_antennas = channels.shape
    work = workspace(n_bs, n_users, n_antennas)
    n_factors = n_bs - 1 if n_bs - 2 > n_antennas else 0  # Few columns need no compressing.
    factors = np.empty((n_factors, n_antennas, n_antennas), np.complex128)
    for slot in slots:
        for bs in range(n_bs):
            local, table = channels[slot, bs], out[slot, bs]
            _fill_station(work, local, bases[slot], everyone, bs, rule, factors, table)


def fill_swap_reports(
    channels: Channels, bases: Ints, metric: Metric, snr: float, precoder: str, out: Reports
) -> None:
    """Write ln g to out (N, B, B, K), for channels (N, B, B, K, Nt) and base sets (N, B)."""
    _, n_bs, _, n_users, n_antennas = channels.shape
    if isinstance(metric, str):
        done = np.zeros(len(bases), np.bool_)
        rule = metrics.formula(metric, snr, precoder, n_bs, n_antennas)
        has_shortcut = metric in ("vsinr", "priced") and precoder == "dvsinr"
        if has_shortcut and n_antennas <= gram.MOST_ANTENNAS:
            gram_reports.swap_reports(channels, bases, rule, (0,) * n_antennas, out, done)
        if np.count_nonzero(done) < len(done):
            everyone = np.arange(n_users)[None].repeat(n_bs, axis=0)
            _fill_swaps(channels, bases, everyone, rule, np.flatnonzero(~done), out)
    else:
        cells, users = np.divmod(np.arange(n_bs * n_users), n_users)
        n_parts = -(-(n_bs**2) * n_users * n_antennas // metrics.CUSTOM_BATCH_ENTRIES)
        for slot, base in enumerate(bases):
            sets = np.where(cells[:, None] == np.arange(n_bs), users[:, None], base)
            parts = np.array_split(sets, n_parts)
            table = [metrics.custom_metric(metric, channels[slot], part, snr) for part in parts]
            out[slot] = np.hstack(table).reshape(out.shape[1:])
    np.log(out, out=out)
