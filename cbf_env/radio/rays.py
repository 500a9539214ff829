"""The fading of moving users: a few echoes on each link, each turning at its own steady rate.

Antenna i of a link has, in slot t,

    h[i] = √gain · Σ_p a_p · exp(jπ·i·sin φ_p) · exp(j2π·t·doppler·u·cos θ_p),

with a_p ~ CN(0, 1/P), φ_p and θ_p uniform on a circle, and the user's u uniform from ½ to 1.

A phase is an unsigned integer that wraps around at a full turn. So t times a ray's turn per slot is
exact for any t, and nothing drifts. The sines are those of `gaussian`, on which platforms agree.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Channels, Floats
from .gaussian import on_circle, rayleigh
from .jit import kernel

#: The random words that each ray takes: for |a_p|, the phase of a_p, φ_p and θ_p.
WORDS_PER_RAY = 4


class Rays(NamedTuple):
    """An episode's echoes. Each array is (P, links)."""

    strengths: NDArray[np.float32]  # |a_p|
    phases: NDArray[np.uint32]  # of a_p, in turns × 2³²
    per_antenna: NDArray[np.uint32]  # sin φ_p / 2, in turns × 2³²
    per_slot: NDArray[np.uint64]  # doppler·u·cos θ_p, in turns × 2⁶⁴


def make_rays(words: NDArray[np.uint32], top_shifts: Floats) -> Rays:
    """From random words (4, P, links), and each link's doppler·u (links,)."""
    shape = words.shape[1:]
    kinds = np.empty(shape, np.float32), np.empty(shape, np.uint32), np.empty(shape, np.uint64)
    strengths, per_antenna, per_slot = kinds
    _fill_rays(words, top_shifts, strengths, per_antenna, per_slot)
    return Rays(strengths, words[1].copy(), per_antenna, per_slot)


@kernel
def _fill_rays(
    words: NDArray[np.uint32],
    top_shifts: Floats,
    strengths: NDArray[np.float32],
    per_antenna: NDArray[np.uint32],
    per_slot: NDArray[np.uint64],
) -> None:
    n_rays, n_links = strengths.shape
    for ray in range(n_rays):
        for link in range(n_links):
            strengths[ray, link] = rayleigh(words[0, ray, link]) / math.sqrt(n_rays)
            sine = on_circle(np.float32(1), words[2, ray, link])[1]
            cosine = on_circle(np.float32(1), words[3, ray, link])[0]
            per_antenna[ray, link] = np.int64(sine * 2.0**31)
            # Half a turn times 2⁶⁴ would overflow a signed integer, so this goes in two steps.
            per_slot[ray, link] = np.int64(top_shifts[link] * cosine * 2.0**62) << 2


@kernel
def sum_rays(
    strengths: NDArray[np.float32],
    phases: NDArray[np.uint32],
    per_antenna: NDArray[np.uint32],
    per_slot: NDArray[np.uint64],
    amplitudes: Floats,
    first: int,
    channels: Channels,
) -> None:
    """Write the channels (S, links, Nt) of slots `first` and on, with amplitudes √gain (links,)."""
    n_slots, n_links, n_antennas = channels.shape
    real, imag = np.empty(n_links, np.float32), np.empty(n_links, np.float32)
    now = np.empty(phases.shape, np.uint32)
    for slot in range(n_slots):
        for ray in range(len(phases)):
            for link in range(n_links):
                turned = per_slot[ray, link] * np.uint64(first + slot)
                now[ray, link] = phases[ray, link] + (turned >> np.uint64(32))
        for antenna in range(n_antennas):
            for link in range(n_links):
                real[link] = imag[link] = 0
            for ray in range(len(phases)):
                for link in range(n_links):
                    x, y = on_circle(strengths[ray, link], now[ray, link])
                    real[link] += x
                    imag[link] += y
                    now[ray, link] += per_antenna[ray, link]
            for link in range(n_links):
                scale = amplitudes[link]
                channels[slot, link, antenna] = complex(scale * real[link], scale * imag[link])
