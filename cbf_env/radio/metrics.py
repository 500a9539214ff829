"""The metric g that each BS reports for each candidate set, from its local channels alone.

In the notation of `subspace`, MUS, VSINR and MUS2's ζ all have the form

    constant + null_weight·‖Qh‖² + Σ_i weights_i |z_i|²,

whose coefficients depend on the interferers only.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Channels, Floats, Ints, MetricFunction
from ..errors import InputError
from .jit import helper
from .lanes import Lanes, abs2, any_lane, gather, load, spread, sqrt, store, where
from .subspace import (
    NEGLIGIBLE,
    column_power,
    combine,
    factorise,
    inner,
    precoder_weights,
    project,
    transmit_scale,
)
from .tuples import Workspace, vector_power

#: Reports are ln g, clipped to ±LOG_LIMIT so that g = 0 stays finite.
LOG_LIMIT = 80.0
SMALLEST, LARGEST = math.exp(-LOG_LIMIT + 1e-4), math.exp(LOG_LIMIT - 1e-4)
MUS, MUS2, VSINR, NSPA, SNR, PRICED = range(6)
_CODES = {"mus": MUS, "mus2": MUS2, "vsinr": VSINR, "nspa": NSPA, "snr": SNR, "priced": PRICED}
#: The most channel entries that a user's metric is handed at once.
CUSTOM_BATCH_ENTRIES = 2**20


class Formula(NamedTuple):
    """A built-in metric with its constants, as the kernels take it."""

    code: int
    snr: float
    zero_forcing: bool
    price: float  # c
    eighths: int  # 8β, so that square roots give the power


def prices(n_bs: int, n_antennas: int) -> tuple[float, float]:
    """The priced metric's c and β. The more BSs leak to a user, the less each one's share costs."""
    if n_bs <= n_antennas + 1:
        return 1.0 if n_bs <= n_antennas else 0.5, 1.0
    return min(0.25, n_antennas / n_bs), 0.625


def priced_range(n_bs: int, n_antennas: int) -> tuple[float, float]:
    """Where `prices` hold: the other BSs' power at a typical user, in dB over the noise.

    Outside, VSINR reports can do better, and above by far. Measured on validation streams.
    Under DZF, and where silence is a choice, no limit applies.
    """
    if n_bs <= n_antennas:
        return -math.inf, math.inf
    return 10 if n_bs > n_antennas + 1 else -math.inf, 35 if n_bs <= 2 * n_antennas else 23


def formula(metric: str, snr: float, precoder: str, n_bs: int, n_antennas: int) -> Formula:
    price, exponent = prices(n_bs, n_antennas)
    return Formula(_CODES[metric], float(snr), precoder == "dzf", price, round(8 * exponent))


@helper
def note_roots(work: Workspace, local: Channels, lists: Ints, bs: int) -> None:
    """Take the geometric mean's roots once per user, and not once per tuple."""
    for column in range(len(work.roots)):
        cell = column + (column >= bs)
        for position in range(lists.shape[1]):
            power = vector_power(local[cell, lists[cell, position]])
            root = math.sqrt(power) if len(work.roots) == 2 else power ** (1.0 / len(work.roots))
            work.roots[column, position] = root


@helper
def _geometric_mean_power(work: Workspace) -> Lanes:
    """Geometric mean of ‖t‖² over T's non-zero columns, or 1 if there is none."""
    n_columns = len(work.roots)
    product, n_present = spread(1.0), spread(0.0)
    for column in range(n_columns):
        root = gather(work.roots[column], work.positions[column], 0)
        product *= where(root > 0.0, root, 1.0)
        n_present += where(root > 0.0, 1.0, 0.0)
    if not any_lane(n_columns - 0.5 > n_present):
        return product
    store(work.scalars, 0, product)
    store(work.scalars, 1, n_present)
    for lane in range(work.scalars.shape[1]):
        work.scalars[0, lane] **= n_columns / max(work.scalars[1, lane], 1.0)
    return load(work.scalars, 0)


@helper
def _volume_ratio_terms(
    eigenvalues: Floats, inverses: Floats, snr: float, weights: Floats
) -> tuple[Lanes, Lanes]:
    """Coefficients of ζ = det(hhᴴ + TTᴴ) / det(I/ρ + TTᴴ), for r = Nt.

    With f_i = λ_i/(λ_i + 1/ρ), the matrix determinant lemma gives
    ζ = Π_i f_i + Σ_i (h's power along direction i) / (λ_i + 1/ρ) · Π_{j≠i} f_j.
    Along a direction with λ_i = 0, that power is ‖Qh‖². Returns the constant and the null weight.
    """
    constant, null_weight = spread(1.0), spread(0.0)
    for i in range(len(weights)):
        store(weights, i, 1.0 / (load(eigenvalues, i) + 1.0 / snr))
    for i in range(len(weights)):
        filled = load(eigenvalues, i) / (load(eigenvalues, i) + 1.0 / snr)
        constant *= filled
        for j in range(len(weights)):
            if j != i:
                store(weights, j, load(weights, j) * filled)
    for i in range(len(weights)):
        null_weight += where(load(eigenvalues, i) > 0.0, 0.0, load(weights, i))
        store(weights, i, load(weights, i) * load(inverses, i))
    return constant, null_weight


@helper
def _null_space_approximation(
    columns: Floats, inverses: Floats, own: Channels, power: float
) -> Lanes:
    """‖h‖² Π_t sin²∠(h, t), with sin² = 1 − |tᴴh|² / (‖t‖²‖h‖²) and inverses_t = 1/‖t‖²."""
    metric, per_power = spread(power), 1.0 / power if power > 0.0 else 0.0
    for i in range(len(columns)):
        sin2 = 1.0 - abs2(project(columns, i, own)) * load(inverses, i) * per_power
        metric *= where(sin2 > 1e-14, sin2, 0.0)  # Below that, the subtraction left only noise.
    return metric


@helper
def _quadratic_form(
    work: Workspace, own: Channels, power: float, has_null: Lanes, null_weight: Lanes
) -> Lanes:
    """null_weight·‖Qh‖² + Σ_i weights_i |z_i|², with mix_i = −1/λ_i and power = ‖h‖²."""
    inside, outside = spread(0.0), spread(power)
    for i in range(len(work.weights)):
        along = abs2(project(work.columns, i, own))
        inside += along * load(work.weights, i)
        outside += along * load(work.mix, i)
    # ‖Qh‖² = ‖h‖² − ‖Ph‖² cancels for the rare h near T's span: then form Qh itself.
    cancelled = 1e-6 * power * has_null > outside * has_null
    if any_lane(cancelled):
        exact = combine(work.columns, work.mix, has_null, own, work.beam)
        outside = where(cancelled, where(exact > NEGLIGIBLE * power, exact, 0.0), outside)
    return inside + null_weight * has_null * outside


@helper
def leakage_cost(root: Lanes, rule: Formula) -> Lanes:
    """root^β."""
    cost, eighths = spread(1.0), rule.eighths
    while eighths:
        if eighths & 8:
            cost *= root
        eighths = eighths << 1 & 15
        if eighths:
            root = sqrt(root)
    return cost


@helper
def clipped(metric: Lanes) -> Lanes:
    return where(metric > LARGEST, LARGEST, where(metric > SMALLEST, metric, SMALLEST))


@helper
def _priced(work: Workspace, own: Channels, power: float, keep: Lanes, rule: Formula) -> Lanes:
    """(1 + S) / Π_t (1 + c·L_t)^β, with S = ρ|hᴴw|² and L_t = ρ|tᴴw|² for each column t of T."""
    norm = combine(work.columns, work.mix, keep, own, work.beam)
    scale = transmit_scale(norm, power, rule.snr, rule.zero_forcing)
    product = spread(1.0)
    for column in range(0 if rule.zero_forcing else len(work.victims)):
        product *= 1.0 + rule.price * scale * abs2(inner(work.victims, column, work.beam, 0))
    return (1.0 + scale * abs2(project(work.beam, 0, own))) / leakage_cost(product, rule)


@helper
def needs_victims(code: int) -> bool:
    """Whether the metric reads T's own columns, from `work.victims`, and not only TTᴴ."""
    return code in (NSPA, PRICED)


@helper
def prepare_tuples(work: Workspace, n_columns: int, rule: Formula) -> tuple[Lanes, ...]:
    """The work that all own users share. `work.columns[:n_columns]` times its adjoint is TTᴴ."""
    code, snr = rule.code, rule.snr
    alpha = constant = has_null = per_mean_power = spread(0.0)
    null_weight = spread(1.0)
    if code == NSPA:
        for i in range(len(work.victims)):
            length = column_power(work.victims, i)
            store(work.inverses, i, where(length > 0.0, 1.0 / length, 0.0))
    elif code != SNR:
        columns, eigenvalues = work.columns[:n_columns], work.eigenvalues
        largest, has_null = factorise(columns, work.triangle, eigenvalues, work.inverses)
        if code == PRICED:
            precoder_weights(eigenvalues, work.inverses, has_null, snr, rule.zero_forcing, work.mix)
        elif code != VSINR and not rule.zero_forcing:  # α = 1/(ρλmax + 1)²
            alpha = 1.0 / ((snr * largest + 1.0) * (snr * largest + 1.0))
        for i in range(0 if code == PRICED else len(work.weights)):
            share = alpha  # MUS: ‖Qh‖² + α‖Ph‖²
            if code == VSINR and not rule.zero_forcing:  # hᴴ(I + ρTTᴴ)⁻¹h
                share = 1.0 / (1.0 + snr * load(eigenvalues, i))
            store(work.weights, i, share * load(work.inverses, i))
            store(work.mix, i, 0.0 - load(work.inverses, i))
        if code == MUS2:
            per_mean_power = 1.0 / _geometric_mean_power(work)
            constant, null_weight = _volume_ratio_terms(
                eigenvalues, work.inverses, snr, work.weights
            )
    return alpha, constant, has_null, null_weight, per_mean_power


@helper
def metric_of(
    work: Workspace, prepared: tuple[Lanes, ...], own: Channels, power: float, rule: Formula
) -> Lanes:
    """g of one own user, h = own with ‖h‖² = power, beside each lane's interferers."""
    alpha, constant, has_null, null_weight, per_mean_power = prepared
    if rule.code == SNR:
        metric = spread(power)
    elif rule.code == NSPA:
        metric = _null_space_approximation(work.victims, work.inverses, own, power)
    elif rule.code == PRICED:
        metric = _priced(work, own, power, has_null, rule)
    else:
        metric = constant + _quadratic_form(work, own, power, has_null, null_weight)
    if rule.code == MUS2:  # ‖h‖²(α + (1 − α)·M·ζ)
        metric = power * (alpha + (1.0 - alpha) * per_mean_power * power * metric)
    return clipped(metric)


def custom_metric(metric: MetricFunction, channels: Channels, users: Ints, snr: float) -> Floats:
    """A user's g (B, C) for one slot's sets (C, B). It is handed copies of one BS's channels."""
    n_bs = len(channels)
    table = np.empty((n_bs, len(users)))
    for bs in range(n_bs):
        local = channels[bs, np.arange(n_bs), users]
        values = np.asarray(metric(local[:, bs], np.delete(local, bs, axis=1).swapaxes(1, 2), snr))
        if values.shape != (len(users),) or values.dtype.kind not in "fiub":
            raise InputError(
                f"A metric must return one real number per candidate, shape ({len(users)},); "
                f"this one returned {values.dtype} of shape {values.shape}."
            )
        if not (np.isfinite(values) & (values >= 0)).all():
            raise InputError(
                "A metric must return finite values g >= 0, since ln g is reported; "
                "this one returned a NaN, an infinity or a negative value."
            )
        table[bs] = values
    return table.clip(SMALLEST, LARGEST)
