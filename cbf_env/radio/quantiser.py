"""Reports and channels in a few bits."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Channels, Floats, Ints, Reports
from .jit import helper, kernel
from .lanes import LANES, Lanes, gather, spread, store_offsets, where
from .metrics import LOG_LIMIT
from .pairs import terms_of

_TAIL = 0.001
_GRID = 0.25
_BLOCK = 128  # vectors side by side in the inner loops, which the compiler then vectorises


@dataclass(frozen=True)
class Quantiser:
    """2^bits equal cells between `low` and `high`, in ln g. A report is its cell's midpoint."""

    bits: int
    low: float
    high: float

    @classmethod
    def covering(cls, reports: Reports, bits: int) -> "Quantiser":
        """Span a sample of ln g but for its tails, leaving out g = 0.

        The ends lie on a coarse grid, so that every platform finds the same ones and equal sums
        of reports are exactly equal.
        """
        present = reports[reports > 1 - LOG_LIMIT]
        ends = np.quantile(present, [_TAIL, 1 - _TAIL]) if present.size else np.zeros(2)
        low, high = (np.round(ends / _GRID) * _GRID).tolist()
        low = min(low, LOG_LIMIT - _GRID)
        return cls(bits, low, max(high, low + _GRID))

    @property
    def step(self) -> float:
        return (self.high - self.low) / (1 << self.bits)

    def apply(self, reports: Reports) -> None:
        """x ← low + (clip(⌊(x − low)/step⌋, 0, 2^bits − 1) + ½)·step, in place."""
        reports -= self.low
        reports /= self.step
        np.floor(reports, out=reports)
        reports.clip(0, (1 << self.bits) - 1, out=reports)
        reports *= self.step
        reports += self.low + self.step / 2


@kernel
def _search_words(vectors: Channels, words: Channels, nearest: Ints) -> None:
    n_antennas = words.shape[1]
    xs, ys = np.zeros((n_antennas, _BLOCK)), np.zeros((n_antennas, _BLOCK))
    real, imag, best = np.zeros(_BLOCK), np.zeros(_BLOCK), np.zeros(_BLOCK)
    found = np.zeros(_BLOCK, np.int64)
    for start in range(0, len(vectors), _BLOCK):
        count = min(_BLOCK, len(vectors) - start)
        for v in range(count):
            best[v], found[v] = 0.0, 0
            for antenna in range(n_antennas):
                entry = vectors[start + v, antenna]
                xs[antenna, v], ys[antenna, v] = entry.real, entry.imag
        for word in range(len(words)):
            for antenna in range(n_antennas):
                a, b = words[word, antenna].real, words[word, antenna].imag
                for v in range(count):
                    real[v] += a * xs[antenna, v] + b * ys[antenna, v]
                    imag[v] += a * ys[antenna, v] - b * xs[antenna, v]
            for v in range(count):
                match = real[v] * real[v] + imag[v] * imag[v]
                found[v] = word if match > best[v] else found[v]
                best[v], real[v], imag[v] = max(match, best[v]), 0.0, 0.0
        for v in range(count):
            nearest[start + v] = found[v]


@helper
def _best_word(h1: Lanes, h2: Lanes, weights: Floats) -> Lanes:
    """The first index of the largest |cᴴh|², for weights (W, 3) of |c₁|² and the parts of 2c₂c̄₁.

    As |c₂|² = 1 − |c₁|², that is |h₂|² plus a sum of three products.
    """
    first, second, mixed_real, mixed_imag = terms_of(h1, h2)
    tilt, best, found = first - second, spread(-np.inf), spread(0.0)
    for word in range(len(weights)):
        match = tilt * weights[word, 0] + mixed_real * weights[word, 1]
        match += mixed_imag * weights[word, 2]
        found, best = where(match > best, float(word), found), where(match > best, match, best)
    return found


@kernel
def _search_pairs(vectors: Channels, weights: Floats, nearest: Ints) -> None:
    starts, found = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    for first in range(0, len(vectors), LANES):
        for lane in range(LANES):  # Lanes past the last vector repeat it.
            starts[lane] = 2 * min(first + lane, len(vectors) - 1)
        h1, h2 = gather(vectors, starts, 0), gather(vectors, starts, 1)
        store_offsets(found, _best_word(h1, h2, weights))
        for lane in range(LANES):
            nearest[starts[lane] // 2] = found[lane]


def nearest_codewords(vectors: Channels, words: Channels) -> Ints:
    """For each h of vectors (V, Nt), the first unit c of words (W, Nt) with the largest |cᴴh|."""
    nearest = np.empty(len(vectors), np.int64)
    if words.shape[1] == 2:
        mixed = 2 * words[:, 1] * words[:, 0].conj()
        weights = np.stack([np.abs(words[:, 0]) ** 2, mixed.real, mixed.imag], axis=1)
        _search_pairs(np.ascontiguousarray(vectors), weights, nearest)
    else:
        _search_words(vectors, words, nearest)
    return nearest
