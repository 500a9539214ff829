"""Predicting a link's channel itself, which changes half as fast as its Stokes vector.

A Stokes vector gives the channel only up to a phase. As with frames, the true phases are taken to
be those with which the channel changes most smoothly.
"""

import numpy as np

from ..common import Array
from .base import wiener_taps

_STEPS, _RIDGE = 3, 0.1


def predicted_channels(channels: Array, covariance: Array) -> Array:
    """(…, 2), from a link's last slots (…, T, 2) in any phases.

    The covariance is that of an antenna over those slots and on to the one that is wanted.
    """
    n_known = channels.shape[-2]
    precision = np.linalg.inv(covariance[:n_known, :n_known])
    # Each slot starts in phase with the one before.
    jumps = np.angle(np.vecdot(channels[..., :-1, :], channels[..., 1:, :]))
    phases = np.concatenate([np.zeros((*jumps.shape[:-1], 1)), jumps.cumsum(axis=-1)], axis=-1)
    channels = channels * np.exp(-1j * phases[..., None])
    power = np.square(np.abs(channels)).mean(axis=(-2, -1), keepdims=True)
    for _ in range(_STEPS):
        # A Gauss-Newton step on Σ_ts precision[t, s]·h_tᴴh_s, with h_t → h_t·exp(−jφ_t).
        products = precision * (channels.conj() @ channels.mT) / power
        gradient = products.imag.sum(axis=-1, keepdims=True)
        phases = np.linalg.solve(products.real + _RIDGE * np.eye(n_known), gradient)
        channels = channels * np.exp(-1j * phases)
    return wiener_taps(covariance, n_known) @ channels  # type: ignore[no-any-return]
