"""Means, paired ratios and their 95% intervals.

A sample is a block of consecutive slots, and samples are independent of each other: where slots
within an episode are correlated, a block is a whole episode.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats

Interval = tuple[float, float]
_RESAMPLES = 10_000
_ENOUGH_BURSTS = 100  # With so many, a count is near normal.
_UNSEEN_BURST = 3.0  # the least that a burst which did not happen to come is taken to hold


class Estimate(NamedTuple):
    value: float
    interval: Interval | None = None  # None from a single sample

    def columns(self, name: str) -> dict[str, float | None]:
        """The value and its interval's ends, as in a CSV."""
        low, high = self.interval or (None, None)
        return {name: self.value, f"{name}_low": low, f"{name}_high": high}


def kept(samples: Floats) -> list[float]:
    """Samples as files keep them, to seven digits."""
    return [float(f"{sample:.7g}") for sample in samples]


def ratio(numerators: ArrayLike, denominators: ArrayLike) -> Estimate:
    """R = Σa/Σb for paired samples, ± t_{n−1}·sd(a − R·b)/(√n·mean(b)) by the delta method."""
    from scipy.special import stdtrit

    a, b = np.asarray(numerators, float), np.asarray(denominators, float)
    value, n = float(a.sum() / b.sum()), len(a)
    if n < 2:
        return Estimate(value, None)
    half = float(stdtrit(n - 1, 0.975) * np.std(a - value * b, ddof=1) / (n**0.5 * b.mean()))
    return Estimate(value, (value - half, value + half))


def mean(samples: ArrayLike, slots: ArrayLike) -> Estimate:
    """The mean over all slots, from each block's mean and size."""
    return ratio(np.multiply(samples, slots), slots)


def per_hundred(samples: ArrayLike, slots: ArrayLike, n_trials: float) -> Estimate:
    """`mean` for the per cent of some trials that fail, where either outcome may be rare.

    A count y of the rarer outcome, with variance v, is like y²/v bursts of v/y. With few bursts
    Student's interval is too short, down to 0 ± 0. It is then joined with Fay and Feuer's: from
    the 2.5% point of the gamma law with mean y and variance v, to the 97.5% point of the one with
    a further burst w, which has mean y + w and variance v + w².
    """
    from scipy.special import gammaincinv, stdtrit

    value, interval = mean(samples, slots)
    if interval is None or n_trials <= 0:
        return Estimate(value, None)
    per_point = n_trials / 100
    count = max(0.0, min(value, 100 - value)) * per_point
    error = (interval[1] - value) / stdtrit(np.size(slots) - 1, 0.975) * per_point
    variance = max(error**2, count)
    if count**2 <= _ENOUGH_BURSTS * variance:
        burst = max(variance / count if count else 0, _UNSEEN_BURST)
        low, high = (
            float(gammaincinv(y**2 / v, point) * v / y / per_point) if y else 0.0
            for y, v, point in (
                (count, variance, 0.025),
                (count + burst, variance + burst**2, 0.975),
            )
        )
        low, high = (low, high) if value <= 50 else (100 - high, 100 - low)
        interval = min(low, interval[0]), max(high, interval[1])
    return Estimate(value, (max(interval[0], 0.0), min(interval[1], 100.0)))


def linearised(numerators: np.ndarray, denominators: np.ndarray, slots: ArrayLike) -> Floats:
    """Samples whose `mean`, with its interval, is `ratio`'s R: R + (a − R·b) / E[b].

    E[b] is a block's expected denominator. Two schedulers' samples can then be paired.
    """
    if not denominators.any():
        return np.zeros(len(denominators))
    value, expected = numerators.sum() / denominators.sum(), np.divide(slots, np.sum(slots))
    samples: Floats = value + (numerators - value * denominators) / (expected * denominators.sum())
    return samples


def percent(samples: ArrayLike, reference: ArrayLike, slots: ArrayLike) -> Estimate | None:
    """One mean as a per cent of another on the same blocks, unless that is zero."""
    if not np.any(reference):
        return None
    return ratio(100 * np.multiply(samples, slots), np.multiply(reference, slots))


def interquartile_mean(scores: Floats) -> Estimate:
    """The mean of the middle half of scores (tracks, seeds).

    Its interval is a percentile bootstrap that resamples each track's seeds (Agarwal and others,
    2021). With few seeds that tends to be too short.
    """
    from scipy.stats import trim_mean

    n_tracks, n_seeds = scores.shape
    picks = np.random.default_rng(0).integers(n_seeds, size=(_RESAMPLES, n_tracks, n_seeds))
    resampled = scores[np.arange(n_tracks)[:, None], picks].reshape(_RESAMPLES, -1)
    low, high = np.percentile(trim_mean(resampled, 0.25, axis=1), [2.5, 97.5]).tolist()
    return Estimate(float(trim_mean(scores, 0.25, axis=None)), (low, high))


def jain_index(values: Floats) -> Floats:
    """(Σx)²/(nΣx²) along the last axis: 1 if all are equal, even to zero."""
    squares = values.shape[-1] * np.sum(values**2, axis=-1)
    index: Floats = np.divide(
        values.sum(axis=-1) ** 2, squares, out=np.ones(np.shape(squares)), where=squares > 0
    )
    return index
