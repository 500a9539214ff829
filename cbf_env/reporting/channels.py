"""Each BS sends its channels themselves, quantised."""

import functools
import math

import numpy as np

from ..arrays import Channels, Observation, Spaces, as_pairs
from ..channels.feed import Slot
from ..channels.streams import Source
from ..errors import check_entries
from ..radio.metrics import LOG_LIMIT
from ..radio.quantiser import Quantiser, nearest_codewords
from .base import Reporting, channel_space

_MOST_CODEBOOK_ENTRIES = 2**20


@functools.lru_cache(maxsize=8)
def codebook(n_antennas: int, bits: int) -> Channels:
    """2^bits unit vectors (2^bits, Nt), spread near-uniformly over the directions.

    Each entry takes a share of the power that is left, and a phase. For Nt = 2 that is a Fibonacci
    lattice on the Bloch sphere; further antennas draw theirs from a fixed seed.
    """
    index = np.arange(1 << bits)
    shares, phases = np.random.default_rng(0).random((n_antennas, 2, len(index))).swapaxes(0, 1)
    shares[0], phases[0] = (index + 0.5) / len(index), 0.0
    phases[1:2] = index * (math.sqrt(5) - 1) / 2 % 1
    kept = shares[:-1] ** (1 / np.arange(n_antennas - 1, 0, -1))[:, None]
    left = np.vstack([np.ones(len(index)), kept.cumprod(axis=0), np.zeros(len(index))])
    words: Channels = (np.sqrt(left[:-1] - left[1:]) * np.exp(2j * np.pi * phases)).T.copy()
    return words


def _log_powers(channels: Channels) -> np.ndarray:
    parts = channels.view(np.float64)
    powers = np.einsum("...a,...a->...", parts, parts)
    return np.log(powers.clip(math.exp(-LOG_LIMIT))).astype(np.float32)  # type: ignore[no-any-return]


class QuantisedChannels(Reporting):
    """Each local vector h goes as the codeword c with the largest |cᴴh|, and a quantised ln‖h‖².

    `quantised_channels` holds ‖ĥ‖·c, laid out as global CSI is. An all-zero vector stays zero.
    """

    settings = ("reporting", "direction_bits", "gain_bits")
    is_per_cell = False
    #: Codewords and lengths are rounded to this, so that a processor's own exponential and sine do
    #: not show. Users of equal length then differ by their codewords' rounding, which is the same
    #: everywhere, and too large for a last bit in a scheduler's own sums to overturn.
    precision: type[np.floating] = np.float32

    @property
    def content(self) -> str:
        return f"channels, {self.scenario.direction_bits}+{self.scenario.gain_bits} bits"

    @property
    def bits_per_report(self) -> int:
        return self.scenario.direction_bits + self.scenario.gain_bits

    def check_size(self) -> None:
        entries = self.scenario.n_antennas << self.scenario.direction_bits
        check_entries("The codebook", entries, _MOST_CODEBOOK_ENTRIES, "Lower direction_bits.")

    def calibrate(self, source: Source, has_idle_users: bool) -> None:
        self._quantiser = Quantiser.covering(_log_powers(source.sample()), self.scenario.gain_bits)

    def spaces(self) -> Spaces:
        limit = math.exp(LOG_LIMIT / 2)
        return {"quantised_channels": channel_space(self.scenario, np.float64, limit)}

    def observe(self, slot: Slot) -> Observation:
        words = codebook(self.scenario.n_antennas, self.scenario.direction_bits)
        vectors = slot.reported.reshape(-1, words.shape[1])
        nearest = nearest_codewords(vectors, words)
        logs = _log_powers(vectors)
        present = logs > 1 - LOG_LIMIT
        self._quantise(logs)
        directions = words[nearest].view(float).astype(self.precision).astype(float).view(complex)
        lengths = np.exp(logs / 2, dtype=float).astype(self.precision)
        known = directions * (present * lengths)[:, None]
        return {"quantised_channels": as_pairs(known.reshape(slot.reported.shape))}

    def count_reports(self) -> float:
        return len(self.lists) * self.scenario.n_bs * self.scenario.n_users
