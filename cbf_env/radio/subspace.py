"""The factorisation behind every precoder and metric.

At one BS, T (Nt × B−1) holds the channels to the other cells' chosen users. Rotating T's columns
leaves TTᴴ unchanged, so they are rotated until they are orthogonal:

    TTᴴ = Σ_i u_i u_iᴴ,   u_iᴴu_j = 0,   λ_i = ‖u_i‖²,   i < r = min(Nt, B−1).

With z_i = u_iᴴh, any function f of TTᴴ then acts on the own channel h as

    f(TTᴴ) h = f(0) Qh + Σ_i f(λ_i) z_i u_i / λ_i.

No Gram matrix is formed or inverted, so accuracy holds at high SNR and for a rank-deficient T.
One factorisation serves all of the BS's own users. Each lane holds one tuple of interferers.
"""

from ..arrays import Channels, Floats
from .jit import helper
from .lanes import Lanes, abs2, any_lane, conj, load, multiply_add, spread, sqrt, store, where

#: A direction with less than this share of the power is rounding noise, and counts as zero.
NEGLIGIBLE = 1e-24
_ORTHOGONAL = 1e-29  # squared cosine below which two columns are left alone
_MAX_SWEEPS = 30
_SMALLEST_POWER = 1e-290  # Its inverse is still finite.


@helper
def column_power(columns: Floats, i: int) -> Lanes:
    """‖u_i‖²."""
    power = spread(0.0)
    for antenna in range(columns.shape[1]):
        power += abs2(load(columns, (i, antenna)))
    return power


@helper
def project(columns: Floats, i: int, vector: Channels) -> Lanes:
    """u_iᴴh, for an ordinary vector h (Nt,)."""
    product = spread(0j)
    for antenna in range(len(vector)):
        product = multiply_add(conj(load(columns, (i, antenna))), vector[antenna], product)
    return product


@helper
def inner(left: Floats, i: int, right: Floats, j: int) -> Lanes:
    """left_iᴴ right_j."""
    product = spread(0j)
    for antenna in range(left.shape[1]):
        product = multiply_add(conj(load(left, (i, antenna))), load(right, (j, antenna)), product)
    return product


@helper
def copy_columns(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        for antenna in range(source.shape[1]):
            store(target, (i, antenna), load(source, (i, antenna)))


@helper
def _rotate(columns: Floats, i: int, j: int, cos: Lanes, sin: Lanes) -> None:
    """(a, b) ← (c̄a − s̄b, sa + cb), which is unitary for |c|² + |s|² = 1."""
    for antenna in range(columns.shape[1]):
        a, b = load(columns, (i, antenna)), load(columns, (j, antenna))
        store(columns, (i, antenna), conj(cos) * a - conj(sin) * b)
        store(columns, (j, antenna), sin * a + cos * b)


@helper
def compress(columns: Floats, triangle: Floats) -> None:
    """Replace the first Nt of more than Nt columns by L, where LLᴴ = TTᴴ. The rest are spoilt.

    L is the triangle of modified Gram-Schmidt on T's rows, which is backward stable at any rank.
    """
    n_antennas = columns.shape[1]
    for a in range(n_antennas):
        power = spread(0.0)
        for j in range(len(columns)):
            power += abs2(load(columns, (j, a)))
        scale = where(power > _SMALLEST_POWER, 1.0 / sqrt(power), 0.0)
        for b in range(a):
            store(triangle, (a, b), spread(0j))
        store(triangle, (a, a), power * scale * (1 + 0j))
        for b in range(a + 1, n_antennas):
            along = spread(0j)
            for j in range(len(columns)):
                along = multiply_add(conj(load(columns, (j, a))), load(columns, (j, b)), along)
            store(triangle, (a, b), along * scale)
            along *= 0.0 - scale * scale
            for j in range(len(columns)):
                rest = multiply_add(along, load(columns, (j, a)), load(columns, (j, b)))
                store(columns, (j, b), rest)
    copy_columns(triangle, columns)


@helper
def _orthogonalise_pair(columns: Floats, i: int, j: int) -> bool:
    """One Jacobi rotation; returns whether any lane needed it.

    With γ = aᴴb and δ = (‖b‖² − ‖a‖²)/2, the choice s = c·t·γ makes the columns orthogonal when
    |γ|²t² + 2δt = 1. The smaller root is t = 1/(δ ± √(δ² + |γ|²)).
    """
    power_a, power_b = column_power(columns, i), column_power(columns, j)
    overlap = inner(columns, i, columns, j)
    oblique = (
        (abs2(overlap) > _ORTHOGONAL * power_a * power_b)
        & (power_a > NEGLIGIBLE * power_b)
        & (power_b > NEGLIGIBLE * power_a)
    )
    if not any_lane(oblique):
        return False
    gap = 0.5 * (power_b - power_a)
    root = sqrt(gap * gap + abs2(overlap))
    t = where(oblique, 1.0 / where(gap > 0.0, gap + root, gap - root), 0.0)
    cos = 1.0 / sqrt(1.0 + t * t * abs2(overlap))
    _rotate(columns, i, j, cos * (1 + 0j), overlap * (cos * t))
    return True


@helper
def factorise(
    columns: Floats, triangle: Floats, eigenvalues: Floats, inverses: Floats
) -> tuple[Lanes, Lanes]:
    """Turn T's columns (B−1, Nt) into the u_i, in place.

    Writes λ_i and 1/λ_i, (r,) each and both zero beyond T's true rank. Returns λmax, and 1.0
    where T leaves a null space (Q ≠ 0) or else 0.0.
    """
    n_antennas, n_directions = columns.shape[1], len(eigenvalues)
    if len(columns) > n_antennas:
        compress(columns, triangle)
    for _ in range(_MAX_SWEEPS):
        rotated = False
        for i in range(n_directions):
            for j in range(i + 1, n_directions):
                rotated |= _orthogonalise_pair(columns, i, j)
        if not rotated:
            break

    largest, rank = spread(0.0), spread(0.0)
    for i in range(n_directions):
        power = column_power(columns, i)
        store(eigenvalues, i, power)
        largest = where(power > largest, power, largest)
    for i in range(n_directions):
        power = load(eigenvalues, i)
        present = power > NEGLIGIBLE * largest
        store(eigenvalues, i, where(present, power, 0.0))
        store(inverses, i, where(present, 1.0 / power, 0.0))
        rank += where(present, 1.0, 0.0)
    return largest, where(rank > n_antennas - 0.5, 0.0, 1.0)


@helper
def combine(columns: Floats, weights: Floats, keep: Lanes, own: Channels, beam: Floats) -> Lanes:
    """Write v = keep·h + Σ_i weights_i z_i u_i to beam (1, Nt), and return ‖v‖²."""
    for antenna in range(len(own)):
        store(beam, (0, antenna), keep * own[antenna])
    for i in range(len(weights)):
        amount = project(columns, i, own) * load(weights, i)
        for antenna in range(len(own)):
            entry = multiply_add(amount, load(columns, (i, antenna)), load(beam, (0, antenna)))
            store(beam, (0, antenna), entry)
    return column_power(beam, 0)


@helper
def precoder_weights(
    eigenvalues: Floats, inverses: Floats, keep: Lanes, snr: float, zero_forcing: bool, mix: Floats
) -> None:
    """Write the weights with which `combine` gives the unscaled precoder.

    That is v = Qh + Σ_i d_i z_i u_i / λ_i. DZF has d_i = 0, and DVSINR, v = (I + ρTTᴴ)⁻¹h, has
    d_i = 1/(1 + ρλ_i). Qh enters as h − Σ_i z_i u_i / λ_i, and is left out (keep = 0) where T has
    full rank, since it would only cancel.
    """
    for i in range(len(mix)):
        share = 0.0 - keep
        if not zero_forcing:
            share += 1.0 / (1.0 + snr * load(eigenvalues, i))
        store(mix, i, share * load(inverses, i))


@helper
def transmit_scale(norm: Lanes, power: float, snr: float, zero_forcing: bool) -> Lanes:
    """ρ/‖v‖², for norm = ‖v‖² and power = ‖h‖². It is 0 where the BS is silent."""
    return where(norm > (NEGLIGIBLE * power if zero_forcing else 0.0), snr / norm, 0.0)
