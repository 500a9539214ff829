"""From one BS's table of priced reports back to its channels, for three cells and two antennas.

The table has K³ reports, and the Stokes vectors of the BS's 3K links have only 9K entries. So a
least-squares fit finds them, up to one rotation or reflection of them all. `stokes` has the
algebra.

A table (K, K, K) has the BS's own user on its first axis, and vectors (3, K, 3) follow its axes.
"""

import numba
import numpy as np
from scipy.linalg.lapack import dposv

from ..common import Array

_MOST_STEPS = 15
_LONGEST_STEP, _SETTLED = 0.7, 0.03  # of a vector's length
_DAMPING = 2.0
_FAINTEST = 1e-3  # as a share of the noise's power


@numba.njit(error_model="numpy")  # type: ignore[untyped-decorator]
def _linearise(vectors: Array, table: Array, outlier: float, normal: Array, misfits: Array) -> None:
    """Add up JᵀW·[J r] in `normal` (9K, 9K + 1), and each user's |r| in `misfits` (3, K).

    For the fitted ĝ and the table's g, r = 2(ĝ − g)/(ĝ + g), which is about ln ĝ − ln g.
    J = ∂ln ĝ/∂vectors, and W = 1/(1 + (r/outlier)²). Blocks above the diagonal are left out.
    """
    n_users = len(table)
    slopes, rows = np.empty((3, 3)), np.empty(3, np.uint64)
    powers = np.empty((3, n_users))
    for cell in range(3):
        for user in range(n_users):
            x, y, z = vectors[cell, user]
            powers[cell, user] = np.sqrt(x * x + y * y + z * z)
    for i in range(n_users):
        for j in range(n_users):
            for k in range(n_users):
                p0, p1, p2 = powers[0, i], powers[1, j], powers[2, k]
                d01, d02, d12 = p0 * p1 / 2, p0 * p2 / 2, p1 * p2 / 2
                for axis in range(3):
                    x0, x1, x2 = vectors[0, i, axis], vectors[1, j, axis], vectors[2, k, axis]
                    d01, d02, d12 = d01 - x0 * x1 / 2, d02 - x0 * x2 / 2, d12 - x1 * x2 / 2
                q, det, trace = p0 + d01 + d02, 1 + p1 + p2 + d12, 2 + p1 + p2
                n = trace * q - det * p0
                # ĝ = n·signal / (cost1·cost2), with signal = n(1 + S) and cost = n(1 + L/2).
                signal = n + q * q
                cost1 = n + ((p1 + d12) * q - det * d01) / 2
                cost2 = n + ((p2 + d12) * q - det * d02) / 2
                fitted, reported = n * signal, table[i, j, k] * cost1 * cost2
                residual = 2 * (fitted - reported) / (fitted + reported)
                weight = outlier**2 / (outlier**2 + residual**2)

                # The chain rule, backwards. by_x is ∂ln ĝ/∂x.
                half1, half2 = 0.5 / cost1, 0.5 / cost2
                by_n = 1 / signal + 1 / n - 2 * half1 - 2 * half2
                by_q = 2 * q / signal + by_n * trace - half1 * (p1 + d12) - half2 * (p2 + d12)
                by_det = half1 * d01 + half2 * d02 - by_n * p0
                by_01, by_02 = by_q + half1 * det, by_q + half2 * det
                by_12 = by_det - (half1 + half2) * q
                by_p0 = by_q - by_n * det + (by_01 * p1 + by_02 * p2) / 2
                by_p1 = (by_n - half1) * q + by_det + (by_01 * p0 + by_12 * p2) / 2
                by_p2 = (by_n - half2) * q + by_det + (by_02 * p0 + by_12 * p1) / 2
                for axis in range(3):
                    x0, x1, x2 = vectors[0, i, axis], vectors[1, j, axis], vectors[2, k, axis]
                    slopes[0, axis] = by_p0 / p0 * x0 - (by_01 * x1 + by_02 * x2) / 2
                    slopes[1, axis] = by_p1 / p1 * x1 - (by_01 * x0 + by_12 * x2) / 2
                    slopes[2, axis] = by_p2 / p2 * x2 - (by_02 * x0 + by_12 * x1) / 2

                rows[0], rows[1], rows[2] = 3 * i, 3 * (n_users + j), 3 * (2 * n_users + k)
                for cell in range(3):
                    for axis in range(3):
                        row, weighted = rows[cell] + np.uint64(axis), weight * slopes[cell, axis]
                        normal[row, -1] += weighted * residual
                        for other in range(cell + 1):
                            for along in range(3):
                                column = rows[other] + np.uint64(along)
                                normal[row, column] += weighted * slopes[other, along]
                misfits[0, i] += abs(residual)
                misfits[1, j] += abs(residual)
                misfits[2, k] += abs(residual)


def fit(start: Array, table: Array) -> tuple[Array, Array]:
    """Damped Gauss-Newton steps on a table of g. Returns the vectors, and each one's mean |r|."""
    # A link with no channel would shrink from slot to slot, until its square is 0.
    lengths = np.linalg.norm(start, axis=2, keepdims=True)
    vectors, outlier = np.where(lengths > _FAINTEST, start, _FAINTEST), 1.0
    for _ in range(_MOST_STEPS):
        normal, misfits = np.zeros((start.size, start.size + 1)), np.zeros(start.shape[:2])
        _linearise(vectors, table, outlier, normal, misfits)
        misfits /= len(table) ** 2
        misfit, squares = misfits.mean(), np.square(vectors).sum(axis=2, keepdims=True)
        normal.flat[:: start.size + 2] += _DAMPING * (misfit + 1e-4) / squares.repeat(3)
        step = dposv(normal[:, :-1], normal[:, -1], lower=True)[1].reshape(start.shape)
        lengths = np.sqrt(np.square(step).sum(axis=2, keepdims=True) / squares)
        vectors -= step / np.maximum(1, lengths / _LONGEST_STEP)
        if lengths.max() < _SETTLED:
            break
        outlier = min(1.0, max(0.1, 3 * misfit))
    return vectors, misfits


def first_guess(table: Array) -> Array:
    """Vectors from a table of ln g alone.

    A report is high if the own user's vector points away from the others', and those point the same
    way. So the table's margins give rough cosines, whose top three eigenvectors are directions.
    """
    n_users = len(table)
    cosines = np.zeros((3, n_users, 3, n_users))
    for (cell, other), margin in {
        (1, 0): -table.max(axis=2).T,
        (2, 0): -table.max(axis=1).T,
        (2, 1): table.mean(axis=0).T,
    }.items():
        centred = margin - margin.mean(axis=0) - margin.mean(axis=1, keepdims=True) + margin.mean()
        cosines[cell, :, other] = centred / (centred.std() + 1e-9)
    values, bases = np.linalg.eigh(cosines.reshape(3 * n_users, -1))
    directions = bases[:, -3:] * np.sqrt(np.abs(values[-3:])) + 1e-6
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    best, mean = table.max(axis=(1, 2)), table.mean()
    shifts = [best - best.mean(), mean - table.mean(axis=(0, 2)), mean - table.mean(axis=(0, 1))]
    powers = 2 * np.exp(best.mean() + np.array(shifts))  # A user's best g is about half of its p.
    return directions.reshape(3, n_users, 3) * powers[..., None]  # type: ignore[no-any-return]
