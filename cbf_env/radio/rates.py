"""Precoders, the rates that they give, and the exhaustive search for the best set."""

import math

import numpy as np

from ..arrays import Channels, Floats, Ints
from . import gram
from .jit import helper, large_kernel
from .lanes import LANES, abs2, gather, scatter
from .shares import served_links
from .subspace import combine, factorise, inner, precoder_weights, project, transmit_scale
from .tuples import Workspace, begin_walk, count_sets, read_interferers, select_tuples, workspace

_MANY_CELLS = 5  # With fewer, the shortcut saves less than it takes to compile.
NO_WEIGHTS = np.empty((1, 1, 0, 2))


@helper
def _transmit(
    work: Workspace,
    known: Channels,
    true: Channels,
    lists: Ints,
    bs: int,
    snr: float,
    zero_forcing: bool,
    leaks: bool,
    signal: Floats,
    unwanted: Floats,
) -> None:
    """For every set, write one BS's ρ|hᴴw|² to signal (B, C) and add its leakage to unwanted."""
    n_bs, n_listed = lists.shape
    n_tuples, stride = count_sets(work.lengths, 1), count_sets(work.lengths, bs + 1)
    begin_walk(work, known, lists, bs)
    for first in range(0, n_tuples, LANES):
        select_tuples(work, bs, first, n_tuples)
        read_interferers(known, work.offsets, work.columns)
        if leaks:
            read_interferers(true, work.offsets, work.victims)
        _, keep = factorise(work.columns, work.triangle, work.eigenvalues, work.inverses)
        precoder_weights(work.eigenvalues, work.inverses, keep, snr, zero_forcing, work.mix)

        for position in range(n_listed):
            user, shift = lists[bs, position], position * stride
            norm = combine(work.columns, work.mix, keep, known[bs, user], work.beam)
            scale = transmit_scale(norm, work.powers[position], snr, zero_forcing)
            received = scale * abs2(project(work.beam, 0, true[bs, user]))
            scatter(signal[bs], work.actions, shift, received)
            for column in range(n_bs - 1 if leaks else 0):
                heard = unwanted[column + (column >= bs)]
                leaked = scale * abs2(inner(work.victims, column, work.beam, 0))
                scatter(heard, work.actions, shift, gather(heard, work.actions, shift) + leaked)


@helper
def _largest(scores: Floats) -> int:
    best, best_score = 0, scores[0]
    for action in range(len(scores)):
        if scores[action] > best_score:
            best, best_score = action, scores[action]
    return best


@helper
def _best_action(sinr: Floats, weights: Floats, scores: Floats) -> int:
    """Maximise Σ_b weight_b · min(rate_b, cap_b), for sinr (B, C) and those pairs (B, L, 2).

    Without weights, Π_b (1 + SINR_b) gives the same order and needs no logarithm, unless it
    overflows.
    """
    n_bs, n_listed = len(sinr), weights.shape[1]
    if n_listed == 0:
        for action in range(len(scores)):
            scores[action] = 1.0
        for cell in range(n_bs):
            for action in range(len(scores)):
                scores[action] *= 1.0 + sinr[cell, action]
        best = _largest(scores)
        if scores[best] < math.inf:
            return best
    for action in range(len(scores)):
        scores[action] = 1.0
    stride = len(scores)
    for cell in range(n_bs):
        stride //= max(n_listed, 1)
        for start in range(0, len(scores), stride):
            weight, cap = 1.0, math.inf
            if n_listed:
                position = start // stride % n_listed
                weight, cap = weights[cell, position, 0], weights[cell, position, 1] * math.log(2.0)
            for action in range(start, start + stride if weight else start):
                scores[action] += weight * min(math.log(1.0 + sinr[cell, action]), cap)
    return _largest(scores)


@large_kernel
def _search(
    known: Channels,
    true: Channels,
    lists: Ints,
    weights: Floats,
    snr: float,
    zero_forcing: bool,
    leaks: bool,
    best: Ints,
    rates: Floats,
) -> None:
    n_slots, n_bs, n_listed = lists.shape
    work = workspace(n_bs, n_listed, known.shape[4])
    n_sets = count_sets(work.lengths, 0)
    sinr, unwanted = np.empty((n_bs, n_sets)), np.empty((n_bs, n_sets))
    scores = np.empty(n_sets)
    for slot in range(n_slots):
        for cell in range(n_bs):
            for action in range(n_sets):
                unwanted[cell, action] = 1.0  # This is the noise.
        for bs in range(n_bs):
            seen, real = known[slot, bs], true[slot, bs]
            _transmit(work, seen, real, lists[slot], bs, snr, zero_forcing, leaks, sinr, unwanted)
        for cell in range(n_bs if leaks else 0):
            for action in range(n_sets):
                sinr[cell, action] /= unwanted[cell, action]
        best[slot] = _best_action(sinr, weights[min(slot, len(weights) - 1)], scores)
        for cell in range(n_bs):
            rates[slot, cell] = math.log1p(sinr[cell, best[slot]]) / math.log(2.0)


def best_set(
    true: Channels,
    estimate: Channels | None,
    lists: Ints,
    snr: float,
    precoder: str,
    weights: Floats | None = None,
) -> tuple[Ints, Floats]:
    """Search all sets of one listed user per cell for the largest (weighted) sum rate.

        SINR_b = |h_bbᴴw_b|² / (Σ_{j≠b} |h_jbᴴw_j|² + 1/ρ),   rate_b = log2(1 + SINR_b)

    The h are from true (N, B, B, K, Nt). The unit-norm w are computed from `estimate`, or from
    `true` if there is none. lists is (N, B, L), and weights (N, B, L, 2) holds each user's weight
    and the cap on its rate. Returns the best set's index (N,), in C order over the lists, and its
    rates (N, B).
    """
    n_slots, n_bs, _ = lists.shape
    best, rates = np.empty(n_slots, np.int64), np.empty((n_slots, n_bs))
    zero_forcing = precoder == "dzf"
    _search(
        true if estimate is None else estimate,
        true,
        lists,
        NO_WEIGHTS if weights is None else weights,
        snr,
        zero_forcing,
        not zero_forcing or estimate is not None,
        best,
        rates,
    )
    return best, rates


def set_rates(
    true: Channels, estimate: Channels | None, users: Ints, snr: float, precoder: str
) -> Floats:
    """The rates of the served users (N, B), or of S sets in each slot (N, S, B), in that shape."""
    n_slots, n_bs, _, _, n_antennas = true.shape
    has_shortcut = precoder == "dvsinr" and n_antennas <= gram.MOST_ANTENNAS
    if users.ndim == 2 and not (has_shortcut and n_bs >= _MANY_CELLS):
        return best_set(true, estimate, users[:, :, None], snr, precoder)[1]
    sets = np.ascontiguousarray(users if users.ndim == 3 else users[:, None])
    known = true if estimate is None else estimate
    rates, done = np.empty(sets.shape), np.zeros(n_slots, np.bool_)
    if has_shortcut:
        gram.dvsinr_rates(known, true, sets, snr, (0,) * n_antennas, rates, done)
    if np.count_nonzero(done) < n_slots:
        left = np.flatnonzero(~done)
        channels = true[left], None if estimate is None else estimate[left]
        for index in range(sets.shape[1]):
            rates[left, index] = best_set(*channels, sets[left, index, :, None], snr, precoder)[1]
    return rates.reshape(users.shape)


def links_at_shares(
    true: Channels, estimate: Channels | None, users: Ints, shares: Floats
) -> tuple[Channels, Channels]:
    """True and known channels (N, B, B, 1, Nt) on which full power acts as shares (N, B) do."""
    shape = (*true.shape[:3], 1, true.shape[4])
    heard, seen = np.empty(shape, np.complex128), np.empty(shape, np.complex128)
    served_links(true, true if estimate is None else estimate, users, shares, heard, seen)
    return heard, seen


def rates_at_shares(
    true: Channels,
    estimate: Channels | None,
    users: Ints,
    shares: Floats | None,
    snr: float,
    precoder: str,
) -> Floats:
    """The rates (N, B) of users (N, B) whose BSs send with shares p (N, B) of their power.

        SINR_b = p_b·|h_bbᴴw_b|² / (Σ_{j≠b} p_j·|h_jbᴴw_j|² + 1/ρ)

    The w are those of full power, but that none spares a user whose p is 0.
    """
    if shares is None:
        return set_rates(true, estimate, users, snr, precoder)
    heard, seen = links_at_shares(true, estimate, users, shares)
    return set_rates(heard, seen, np.zeros(users.shape, np.int64), snr, precoder)


@large_kernel
def _fill_gains(
    known: Channels, true: Channels, lists: Ints, snr: float, zero_forcing: bool, gains: Floats
) -> None:
    work = workspace(lists.shape[1], 1, known.shape[4])
    for slot in range(len(lists)):
        for bs in range(lists.shape[1]):
            seen, real, row = known[slot, bs], true[slot, bs], gains[slot, bs]
            _transmit(work, seen, real, lists[slot], bs, snr, zero_forcing, True, row, row)


def link_gains(
    true: Channels, estimate: Channels | None, users: Ints, snr: float, precoder: str
) -> Floats:
    """G (N, B, B), with G[n, j, b] = ρ|h_jbᴴw_j|²: what the beam of BS j brings to cell b's user
    at full power, over the noise. The arguments are `set_rates`'s, with users (N, B).
    """
    gains, lists = np.zeros((*true.shape[:3], 1)), np.array(users[:, :, None], np.int64, order="C")
    _fill_gains(true if estimate is None else estimate, true, lists, snr, precoder == "dzf", gains)
    return gains[..., 0]
