"""The cluster's geometry and its Rayleigh fading."""

import math

import numpy as np

from ..arrays import Channels, Floats
from ..errors import real_number
from .jit import bound, kernel

CELL_RADIUS = 1000.0  # m, from the cluster's centre to each BS
USER_RADIUS = 300.0  # m, the disc around the centre that holds every user
_SPEED_OF_LIGHT = 299_792_458.0


def station_positions(n_bs: int) -> Floats:
    """(B, 2) in metres, rounded so that platforms with different sines agree."""
    angles = 2 * np.pi * np.arange(n_bs) / n_bs
    exact: Floats = CELL_RADIUS * np.stack([np.cos(angles), np.sin(angles)], axis=1)
    return exact.round(6)


def jakes_correlation(speed: float, carrier: float, slot_length: float) -> float:
    """The slot-to-slot fading correlation J0(2π·f_D·T) of Jakes' model, with f_D = v·f/c.

    As `fading_correlation`, it is right for channels one slot apart, and too high for those that
    are a few more apart. The setting `doppler`, which is f_D·T, holds at every lag.

    Args:
        speed: The user's speed in m/s.
        carrier: The carrier frequency in Hz.
        slot_length: The time between slots in s.
    """
    from scipy.special import j0

    doppler = (
        real_number("speed (m/s)", speed, 0, _SPEED_OF_LIGHT)
        * real_number("carrier (Hz)", carrier, 0, 1e15)
        / _SPEED_OF_LIGHT
    )
    return float(j0(2 * math.pi * doppler * real_number("slot_length (s)", slot_length, 0, 1e6)))


@bound
@kernel
def draw_slots(
    rng: np.random.Generator,
    stations: Floats,
    correlation: float,
    fixed_positions: bool,
    previous: Channels,
    previous_positions: Floats,
    first: bool,
    channels: Channels,
    positions: Floats,
    amplitudes: Floats,
) -> None:
    """Draw the slots after `previous` (B, B·K, Nt), or an episode's `first` ones.

        h_t = a·h_{t−1} + √(1 − a²)·e_t,   e_t ~ CN(0, (r/d)⁴ I)

    Every slot consumes the same draws whatever the options, so the stream never shifts. Only
    correctly rounded arithmetic is used, so platforms agree. Writes channels (S, B, B·K, Nt),
    positions (S, B·K, 2) and long-term amplitudes (r/d)², (S, B, B·K).
    """
    n_slots, n_bs, n_people, n_antennas = channels.shape
    for slot in range(n_slots):
        fresh = first and slot == 0
        memory = 0.0 if fresh else correlation
        spread = math.sqrt(0.5 * (1.0 - memory * memory))
        before = channels[slot - 1] if slot else previous
        placed = positions[slot - 1] if slot else previous_positions
        for person in range(n_people):
            x = y = 1.0
            while x * x + y * y > 1.0:  # Rejection makes users uniform by area.
                x, y = 2.0 * rng.random() - 1.0, 2.0 * rng.random() - 1.0
            x, y = x * USER_RADIUS, y * USER_RADIUS
            if fixed_positions and not fresh:
                x, y = placed[person, 0], placed[person, 1]
            positions[slot, person, 0], positions[slot, person, 1] = x, y
            for bs in range(n_bs):
                east, north = x - stations[bs, 0], y - stations[bs, 1]
                amplitude = CELL_RADIUS * CELL_RADIUS / (east * east + north * north)
                amplitudes[slot, bs, person] = amplitude
                for antenna in range(n_antennas):
                    old = before[bs, person, antenna]
                    real = memory * old.real + amplitude * spread * rng.standard_normal()
                    imag = memory * old.imag + amplitude * spread * rng.standard_normal()
                    channels[slot, bs, person, antenna] = complex(real, imag)
