"""Finding each vector's nearest codeword."""

import numpy as np

from ..arrays import Channels, Ints
from .jit import kernel

_BLOCK = 128  # vectors side by side in the inner loops, which the compiler then vectorises


@kernel
def nearest_codewords(vectors: Channels, words: Channels, nearest: Ints) -> None:
    """For each h of vectors (V, Nt), write the first c of words (W, Nt) with the largest |cᴴh|."""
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
