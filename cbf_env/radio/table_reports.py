"""Each BS's report on every set of one listed user per cell."""

import numpy as np

from ..arrays import Channels, Ints, Metric, Reports
from . import metrics
from .candidates import chosen_users, first_mentions, first_places
from .jit import helper, large_kernel
from .lanes import LANES, scatter
from .metrics import MUS2, Formula, metric_of, needs_victims, note_roots, prepare_tuples
from .subspace import copy_columns
from .tuples import Workspace, begin_walk, count_sets, read_interferers, select_tuples, workspace

_WHOLE_LISTS = np.empty(0, np.int64)
_WORTH_SKIPPING = 1000  # sets, from which leaving out a list's repeats pays


@helper
def _fill_table(
    work: Workspace, local: Channels, lists: Ints, bs: int, rule: Formula, table: Reports
) -> None:
    """Write one BS's g to table (C,), from its channels (B, K, Nt) and the lists (B, L)."""
    n_tuples = count_sets(work.lengths, 0) // work.lengths[bs]
    stride = count_sets(work.lengths, bs + 1)
    begin_walk(work, local, lists, bs)
    if rule.code == MUS2:
        note_roots(work, local, lists, bs)
    for first in range(0, n_tuples, LANES):
        select_tuples(work, bs, first, n_tuples)
        read_interferers(local, work.offsets, work.columns)
        if needs_victims(rule.code):
            copy_columns(work.columns, work.victims)
        prepared = prepare_tuples(work, len(work.columns), rule)
        for position in range(work.lengths[bs]):
            own, power = local[bs, lists[bs, position]], work.powers[position]
            metric = metric_of(work, prepared, own, power, rule)
            scatter(table, work.actions, position * stride, metric)


@large_kernel
def _fill_tables(
    channels: Channels, lists: Ints, lengths: Ints, rule: Formula, out: Reports
) -> None:
    """Write g to out (N, B, C). With lengths (B,), only so much of each list is used."""
    n_slots, n_bs, n_listed = lists.shape
    work = workspace(n_bs, n_listed, channels.shape[4])
    for cell in range(len(lengths)):
        work.lengths[cell] = lengths[cell]
    for slot in range(n_slots):
        for bs in range(n_bs):
            _fill_table(work, channels[slot, bs], lists[slot], bs, rule, out[slot, bs])


def _fill_distinct(channels: Channels, lists: Ints, rule: Formula, out: Reports) -> None:
    """Compute ln g for each slot's distinct sets only, and copy it to their repeats."""
    first = first_mentions(lists)
    distinct = np.take_along_axis(lists, np.argsort(~first, axis=2, kind="stable"), axis=2)
    places = np.take_along_axis(first.cumsum(axis=2) - 1, first_places(lists), axis=2)
    for slot, lengths in enumerate(first.sum(axis=2)):
        table = np.empty((1, len(lengths), lengths.prod()), np.float32)
        _fill_tables(channels[slot : slot + 1], distinct[slot : slot + 1], lengths, rule, table)
        index, stride = np.zeros(1, np.int64), 1
        for length, place in zip(lengths[::-1], places[slot, ::-1], strict=True):
            index, stride = (stride * place[:, None] + index).ravel(), stride * length
        np.log(table[0]).take(index, axis=1, out=out[slot], mode="clip")


def fill_reports(
    channels: Channels,
    lists: Ints,
    metric: Metric,
    snr: float,
    precoder: str,
    out: Reports,
    repeats: bool = False,
) -> None:
    """Write ln g to out (N, B, L^B), for channels (N, B, B, K, Nt) and lists (N, B, L).

    `repeats` says that a list may name a user twice.
    """
    n_slots, n_bs, _, _, n_antennas = channels.shape
    n_sets = out.shape[2]
    if isinstance(metric, str):
        rule = metrics.formula(metric, snr, precoder, n_bs, n_antennas)
        if repeats and n_sets >= _WORTH_SKIPPING:
            _fill_distinct(channels, lists, rule, out)
            return
        _fill_tables(channels, lists, _WHOLE_LISTS, rule, out)
    else:
        batch = max(1, metrics.CUSTOM_BATCH_ENTRIES // (n_bs * n_antennas))
        for slot, part in np.ndindex(n_slots, -(-n_sets // batch)):
            actions = np.arange(part * batch, min((part + 1) * batch, n_sets))
            users = chosen_users(lists[slot], actions)
            out[slot][:, actions] = metrics.custom_metric(metric, channels[slot], users, snr)
    np.log(out, out=out)
