"""Turning each slot's Stokes vectors into one common frame.

A table gives a BS's vectors only up to a rotation, and a series that is turned anew in every slot
cannot be predicted. In the true frame the vectors change most smoothly, which is how it is found.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from ..common import Array


def closest_turn(vectors: Array, wanted: Array) -> Array:
    """The rotation or reflection R (…, 3, 3) with vectors·R closest to `wanted` (…, links, 3)."""
    left, _, right = np.linalg.svd(vectors.mT @ wanted)
    return left @ right  # type: ignore[no-any-return]


def smoothing_turns(series: Array, precision: Array) -> Array:
    """Small rotations (M, T, 3, 3) that make the series (M, T, links, 3) likelier.

    It is a Gauss-Newton step on Σ_links Σ_ts precision[t, s]·x_t·x_s, with x_t → x_t + ω_t × x_t.
    """
    n_series, n_slots = series.shape[:2]
    rows = series.mT.reshape(n_series, 3 * n_slots, -1)
    # products[m, t, a, s, b] = precision[t, s]·Σ_links x_t[a]·x_s[b]
    products = (rows @ rows.mT).reshape(-1, n_slots, 3, n_slots, 3) * precision[:, None, :, None]
    hessian = np.einsum("mtasa,bc->mtbsc", products, np.eye(3)) - products.swapaxes(2, 4)
    summed = products.sum(axis=3)
    gradient = (summed - summed.mT)[..., [1, 2, 0], [2, 0, 1]]
    # Turning all slots alike changes nothing, so a ridge picks the smallest turns.
    hessian = hessian.reshape(n_series, 3 * n_slots, -1) + np.eye(3 * n_slots)
    angles = -np.linalg.solve(hessian, gradient.reshape(n_series, -1, 1))
    turns: Array = Rotation.from_rotvec(angles.reshape(-1, 3)).as_matrix()
    return turns.reshape(n_series, n_slots, 3, 3).mT
