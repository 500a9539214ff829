"""A slow, literal transcription of docs/model.md. It shares no code with the product.

DVSINR and the determinants use 60-digit arithmetic, because solving with I/ρ + TTᴴ in double
precision would be less accurate at 60 dB than the kernels under test.
"""

import itertools

import mpmath
import numpy as np

mpmath.mp.dps = 60
RANK_TOLERANCE = 1e-12


def local_view(channels, bs, users):
    """h (Nt,) and T (Nt, B−1) at one BS."""
    others = [channels[bs, cell, user] for cell, user in enumerate(users) if cell != bs]
    return channels[bs, bs, users[bs]], np.stack(others, axis=1)


def power(vector):
    return np.linalg.norm(vector) ** 2


def outside_span(h, T):
    """Qh."""
    left, singular, _ = np.linalg.svd(T)
    null = left[:, np.sum(singular > RANK_TOLERANCE * singular.max()) :]
    rest = null @ (null.conj().T @ h)
    return rest if np.linalg.norm(rest) > RANK_TOLERANCE * np.linalg.norm(h) else 0 * rest


def exact(array):
    return mpmath.matrix(array.tolist())


def regularised(T, snr):
    return mpmath.eye(len(T)) / snr + exact(T) * exact(T).H


def dvsinr_direction(h, T, snr):
    return np.array([complex(x) for x in mpmath.lu_solve(regularised(T, snr), exact(h))])


def precoder(h, T, snr, kind):
    w = outside_span(h, T) if kind == "dzf" else dvsinr_direction(h, T, snr)
    return w / np.linalg.norm(w) if w.any() else w


def rates(channels, users, snr, kind, estimate=None):
    known = channels if estimate is None else estimate
    cells = range(len(users))
    w = [precoder(*local_view(known, bs, users), snr, kind) for bs in cells]
    result = []
    for b in cells:
        heard = [abs(np.vdot(channels[j, b, users[b]], w[j])) ** 2 for j in cells]
        interference = sum(heard[j] for j in cells if j != b)
        result.append(np.log2(1 + heard[b] / (interference + 1 / snr)))
    return np.array(result)


def rates_at_shares(channels, users, shares, snr, kind, estimate=None):
    """With each BS's share of its power. Nobody spares the user of a BS whose share is 0."""
    known = np.array(channels if estimate is None else estimate)
    cells = range(len(users))
    for bs in cells:
        if shares[bs] == 0:
            known[:, bs] = 0
    w = [precoder(*local_view(known, bs, users), snr, kind) for bs in cells]
    result = []
    for b in cells:
        heard = [shares[j] * abs(np.vdot(channels[j, b, users[b]], w[j])) ** 2 for j in cells]
        result.append(np.log2(1 + heard[b] / (sum(heard[j] for j in cells if j != b) + 1 / snr)))
    return np.array(result)


def with_silence(channels):
    return np.concatenate([channels, 0 * channels[:, :, :1]], axis=2)


def wmmse(gains, n_iterations):
    """Shares of power, for gains[j][b] from BS j to user b over the noise."""
    links, h = range(len(gains)), np.sqrt(gains)
    v = [1.0 for _ in links]
    for _ in range(n_iterations):
        u = [h[b][b] * v[b] / (1 + sum((h[j][b] * v[j]) ** 2 for j in links)) for b in links]
        w = [1 / (1 - u[b] * h[b][b] * v[b]) for b in links]
        v = [
            w[b] * u[b] * h[b][b] / sum(w[j] * (u[j] * h[b][j]) ** 2 for j in links) for b in links
        ]
        v = [min(amplitude, 1.0) for amplitude in v]
    return np.square(v)


def priced(h, T, snr, kind):
    w, n_bs = precoder(h, T, snr, kind), T.shape[1] + 1
    short = n_bs - len(h)
    price, beta = (
        (1, 1) if short < 1 else (1 / 2, 1) if short == 1 else (min(1 / 4, len(h) / n_bs), 5 / 8)
    )
    leakage = [snr * abs(np.vdot(t, w)) ** 2 for t in T.T]
    return (1 + snr * abs(np.vdot(h, w)) ** 2) / np.prod([(1 + price * L) ** beta for L in leakage])


def metric(name, h, T, snr, kind):
    if name == "priced":
        return priced(h, T, snr, kind)
    if not h.any():
        return 0.0
    alpha = 0.0 if kind == "dzf" else 1 / (snr * np.linalg.eigvalsh(T.conj().T @ T)[-1] + 1) ** 2
    present = [t for t in T.T if t.any()]
    if name == "snr":
        return power(h)
    if name == "nspa":
        return power(h) * np.prod([power(outside_span(h, t[:, None])) / power(h) for t in present])
    if name == "mus":
        return power(outside_span(h, T)) + alpha * power(h - outside_span(h, T))
    if name == "vsinr":
        if kind == "dzf":
            return power(outside_span(h, T))
        return np.vdot(h, dvsinr_direction(h, T, snr)).real / snr
    assert name == "mus2"
    if not present:
        return power(h)
    strength = power(h) / np.prod([power(t) ** (1 / len(present)) for t in present])
    volume = mpmath.det(exact(h) * exact(h).H + exact(T) * exact(T).H)
    zeta = float(abs(volume / mpmath.det(regularised(T, snr))))
    return power(h) * (alpha + (1 - alpha) * strength * zeta)


def all_sets(lists):
    return list(itertools.product(*lists))


def metric_table(name, channels, lists, snr, kind):
    """g, (B, C)."""
    return np.array(
        [
            [metric(name, *local_view(channels, bs, users), snr, kind) for users in all_sets(lists)]
            for bs in range(len(lists))
        ]
    )


def swapped(base, cell, user):
    return [user if c == cell else kept for c, kept in enumerate(base)]


def swap_table(name, channels, base, snr, kind, stations=None):
    """g, (B, B, K)."""
    n_bs, _, n_users, _ = channels.shape
    return np.array(
        [
            metric(name, *local_view(channels, bs, swapped(base, cell, user)), snr, kind)
            for bs in stations or range(n_bs)
            for cell, user in np.ndindex(n_bs, n_users)
        ]
    ).reshape(-1, n_bs, n_users)


def pruned_lists(channels):
    lists = []
    for bs in range(len(channels)):
        own = channels[bs, bs]
        per_antenna = [int(np.argmax(abs(column))) for column in own.T]
        lists.append([*per_antenna, int(np.argmax([power(h) for h in own]))])
    return lists
