"""Names for the array types that cross module boundaries, and a few ways into them."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike, NDArray

Bools: TypeAlias = NDArray[np.bool_]
Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Reports: TypeAlias = NDArray[np.float32]
Channels: TypeAlias = NDArray[np.complex128]
Observation: TypeAlias = dict[str, NDArray[Any]]
Spaces: TypeAlias = dict[str, Space[Any]]

#: A user's metric: (h (C, Nt), T (C, Nt, B − 1), ρ) → g (C,), for one BS.
MetricFunction: TypeAlias = Callable[[Channels, Channels, float], ArrayLike]
Metric: TypeAlias = str | MetricFunction


def as_pairs(channels: Channels) -> Floats:
    """A view (…, 2) of the real and imaginary parts, as observations hold channels."""
    return channels.view(np.float64).reshape(*channels.shape, 2)


def as_complex(pairs: ArrayLike) -> Channels:
    """An observation's channels (…, 2) as complex numbers. It may share their memory."""
    return np.ascontiguousarray(pairs, np.float64).view(np.complex128)[..., 0]


def as_array(given: Any) -> NDArray[Any]:
    """What a user gave. Rows of different lengths become an object, which fails the next check."""
    try:
        return np.asarray(given)
    except ValueError:
        return np.array(None)


def chosen(users: Ints) -> tuple[Ints, Ints, Ints]:
    """The index that picks the users (N, B) out of an array (N, B, K, …)."""
    return np.arange(len(users))[:, None], np.arange(users.shape[1]), users


def own_power(channels: Channels) -> Floats:
    """‖h‖² of each BS's own users: (N, B, B, K, Nt) → (N, B, K)."""
    own = np.einsum("nbbka->nbka", channels)
    power: Floats = np.einsum("nbka->nbk", own.real**2 + own.imag**2)
    return power


def with_silence(channels: Channels, n_choices: int) -> Channels:
    """(…, K, Nt) → (…, n_choices, Nt). Any silence is one more user, whom nobody reaches."""
    *cells, n_users, n_antennas = channels.shape
    if n_choices == n_users:
        return channels
    padded = np.zeros((*cells, n_choices, n_antennas), np.complex128)
    padded[..., :n_users, :] = channels
    return padded


def unbatched(batch: Any, index: int) -> Any:
    """One environment's part of a batched array, or of each array in a dict."""
    if isinstance(batch, dict):
        return {key: value[index] for key, value in batch.items()}
    return batch[index]
