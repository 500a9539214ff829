"""Two-antenna channels as Stokes vectors, which hold all that rates and reports depend on.

With √ρ·h = (a, b), a link's power is p = |a|² + |b|², and its Stokes vector is

    x = (|a|² − |b|², 2·Re a·b̄, 2·Im a·b̄),        ‖x‖ = p.

Arrays here hold (p, x) on their last axis. Two links span d_ij = (p_i·p_j − x_i·x_j)/2, which is
|det [h_i h_j]|². Take a BS with its own user 0, and users 1 and 2 in the other cells. Let

    q = p_0 + d_01 + d_02,    det = 1 + p_1 + p_2 + d_12,    n = (2 + p_1 + p_2)·q − det·p_0.

Its DVSINR beam then gives the signal S = q²/n, and leaks L_1 = ((p_1 + d_12)·q − det·d_01)/n to
user 1. Its priced report is (1 + S) / ((1 + L_1/2)·(1 + L_2/2)).
"""

import numpy as np

from ..common import Array

_SIGNS = np.array([1, -1, -1, -1])
_TINY = 1e-9
_DOUBT = 0.3  # the share of a gap between ‖x‖ and p that is kept; chosen on validation channels


def with_power(vectors: Array) -> Array:
    """x (…, 3) → (‖x‖, x)."""
    return np.concatenate([np.linalg.norm(vectors, axis=-1, keepdims=True), vectors], axis=-1)


def to_stokes(channels: Array) -> Array:
    """√ρ·h (…, 2) → (p, x)."""
    a, b = np.moveaxis(channels, -1, 0)
    cross = 2 * a * b.conj()
    return with_power(np.stack([abs(a) ** 2 - abs(b) ** 2, cross.real, cross.imag], axis=-1))


def to_channels(links: Array) -> Array:
    """(p, x) → √ρ·h (…, 2), with the phase that makes a real."""
    p, x1, x2, x3 = np.moveaxis(links, -1, 0)
    a, b = np.sqrt(np.abs([p + x1, p - x1]) / 2)
    return np.stack([a, b * np.exp(-1j * np.arctan2(x3, x2))], axis=-1)


def _possible(forecast: Array) -> Array:
    """A nearby (p, x) with ‖x‖ ≤ p. A shorter x stands for a direction that is in doubt."""
    length = np.linalg.norm(forecast[..., 1:], axis=-1, keepdims=True) + _TINY
    power = np.maximum(forecast[..., :1], length)
    stretch = _DOUBT + (1 - _DOUBT) * power / length
    return np.concatenate([power, stretch * forecast[..., 1:]], axis=-1)


def _signal_and_leaks(links: Array) -> tuple[Array, Array, Array]:
    """S, L_1 and L_2, each (…, K, K, K), from one BS's links (…, 3, K, 4)."""
    own, first, second = np.moveaxis(links, -3, 0)
    p0 = own[..., :, None, None, 0]
    p1, p2 = first[..., None, :, None, 0], second[..., None, None, :, 0]
    d01 = (own @ (_SIGNS * first).mT)[..., :, :, None] / 2
    d02 = (own @ (_SIGNS * second).mT)[..., :, None, :] / 2
    d12 = (first @ (_SIGNS * second).mT)[..., None, :, :] / 2
    q, det = p0 + d01 + d02, 1 + p1 + p2 + d12
    n = (2 + p1 + p2) * q - det * p0 + _TINY
    return q * q / n, ((p1 + d12) * q - det * d01) / n, ((p2 + d12) * q - det * d02) / n


def own_cell_first(tables: Array) -> Array:
    """(N, 3, K, K, K): turns BS b's axes to the order of the cells b, b + 1, b + 2."""
    return np.stack([tables[:, b].transpose(0, *np.roll([1, 2, 3], -b)) for b in range(3)], axis=1)


def sum_rates(forecast: Array) -> Array:
    """(N, K³) in nats, from each BS's links (3N, 3K, 4), with its own cell's first."""
    links = _possible(forecast).reshape(len(forecast) // 3, 3, 3, -1, 4)
    signals, heard = [], np.ones((3, len(links), *[links.shape[3]] * 3))
    for bs in range(3):
        axes = 0, *np.roll([1, 2, 3], bs)
        signal, *leaks = (term.transpose(axes) for term in _signal_and_leaks(links[:, bs]))
        signals.append(signal)
        for offset, leak in enumerate(leaks, 1):
            heard[(bs + offset) % 3] += np.maximum(leak, 0)
    return np.log1p(signals / heard).sum(axis=0).reshape(len(links), -1)  # type: ignore[no-any-return]
