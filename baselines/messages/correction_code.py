"""A code for correcting an estimate of a channel vector, whose phase does not matter."""

import numpy as np

from cbf_env.kit.basics import Ints

from ..common import Array

#: One codebook for each of these lengths of an estimate, in standard deviations of its error.
_LENGTHS = np.array([0.0, 0.6, 1.2, 2.0, 3.5, 7.0])
_SAMPLES, _ITERATIONS = 4096, 20


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...a,...a->...", *[vectors.view(float)] * 2))  # type: ignore[no-any-return]


def _nearest(words: Array, true: Array) -> Ints:
    """For each h of true (V, Nt), the closest x of words (V or 1, W, Nt).

    At the best phase, ‖x − h‖² = ‖x‖² + ‖h‖² − 2|xᴴh|. A wrong length costs less rate than a wrong
    direction, so half of (‖x‖ − ‖h‖)² is taken off.
    """
    lengths, match = _lengths(words), np.abs(words @ true.conj()[..., None])[..., 0]
    distances = lengths**2 - 2 * match - 0.5 * (lengths - _lengths(true)[:, None]) ** 2
    return distances.round(9).argmin(axis=1)  # type: ignore[no-any-return]


def _lloyd(length: float, n_antennas: int, n_words: int) -> tuple[Array, Array]:
    """Words (W, Nt) for h = length·e₁ + CN(0, I), and the variance (W,) that each leaves."""
    samples = np.random.RandomState(0).normal(0, 0.5**0.5, (_SAMPLES, 2 * n_antennas)).view(complex)
    samples[:, 0] += length
    words = samples[:n_words]
    for _ in range(_ITERATIONS):
        words = words * np.exp(-1j * np.angle(words[:, :1]))
        chosen = _nearest(words[None], samples)
        aligned = samples * np.exp(-1j * np.angle((samples * words[chosen].conj()).sum(1)))[:, None]
        members = np.arange(n_words)[:, None] == chosen
        members = members / members.sum(axis=1, keepdims=True).clip(1)
        words = members @ aligned
    # The phase takes one of the error's 2·Nt real dimensions.
    left = members @ _lengths(aligned - words[chosen]) ** 2 / (n_antennas - 0.5)
    return words * np.exp(-1j * np.angle(words[:, :1])), left.clip(0.01)


class CorrectionCode:
    """Each word moves an estimate m along itself and across. Both are in units of m's error.

    The words are made for an m on the first axis, so a reflection takes m there and back.
    """

    def __init__(self, n_antennas: int, width: int) -> None:
        books = [_lloyd(length, n_antennas, 1 << width) for length in _LENGTHS]
        self._steps, self._left = map(np.array, zip(*books, strict=True))
        self._steps[..., 0] -= _LENGTHS[:, None]
        #: The share of the variance that a word typically leaves.
        self.typical = float(self._left.mean())

    def _placed(self, means: Array) -> tuple[Array, Ints, Array]:
        """For m (V, Nt): ‖m‖·e₁, its codebook, and the unit u for which 2uuᴴ − I reflects it."""
        lengths, on_axis = _lengths(means), np.zeros_like(means)
        on_axis[:, 0] = lengths
        axes = means * np.exp(-1j * np.angle(means[:, :1])) + on_axis
        axes[lengths == 0, 0] = 1.0
        books = np.searchsorted((_LENGTHS[:-1] + _LENGTHS[1:]) / 2, lengths)
        return on_axis, books, axes / _lengths(axes)[:, None]

    def words(self, means: Array, true: Array) -> Ints:
        """The numbers (V,) that bring means closest to true, both (V, Nt)."""
        on_axis, books, axes = self._placed(means)
        return _nearest(on_axis[:, None] + self._steps[books], _reflected(true, axes))

    def corrected(self, means: Array, numbers: Ints) -> tuple[Array, Array]:
        """The new estimates (V, Nt), and the share of each one's variance that is left."""
        on_axis, books, axes = self._placed(means)
        return _reflected(on_axis + self._steps[books, numbers], axes), self._left[books, numbers]


def _reflected(vectors: Array, axes: Array) -> Array:
    return 2 * axes * np.einsum("va,va->v", axes.conj(), vectors)[:, None] - vectors  # type: ignore[no-any-return]
