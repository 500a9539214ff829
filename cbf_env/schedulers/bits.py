"""Integers as the bits of a message, and back."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Ints
from ..errors import InputError, whole_number

_WIDEST = 62


def _places(width: int) -> Ints:
    return np.arange(whole_number("width", width, 1, _WIDEST))[::-1]


def to_bits(values: ArrayLike, width: int, length: int | None = None) -> Ints:
    """Write each episode's integers, (N,) or (N, n), with `width` bits each: (N, n·width).

    The highest bit comes first. With a `length`, zeros fill each row up to it.
    """
    places, numbers = _places(width), np.asarray(values)
    if numbers.dtype.kind not in "iub" or not numbers.ndim:
        raise InputError(
            f"to_bits takes integers with the episodes on their first axis, not {numbers.dtype} "
            f"of shape {numbers.shape}."
        )
    numbers = numbers.astype(np.int64).reshape(len(numbers), -1)
    if (wrong := numbers >> width != 0).any():
        raise InputError(f"{width} bits hold 0 to {(1 << width) - 1}, not {numbers[wrong][0]}.")
    n_bits = numbers.shape[1] * width
    if length is not None and n_bits > length:
        raise InputError(f"These integers take {n_bits} bits, which is more than {length}.")
    bits = np.zeros((len(numbers), n_bits if length is None else length), np.int64)
    bits[:, :n_bits] = (numbers[..., None] >> places & 1).reshape(len(numbers), -1)
    return bits


def from_bits(bits: ArrayLike, width: int) -> Ints:
    """Read the last axis as integers of `width` bits each: (…, M) → (…, M // width).

    This undoes `to_bits`, and takes an inbox as it is. Bits that are left over are ignored.
    """
    places, given = _places(width), np.atleast_1d(bits)
    count = given.shape[-1] // width
    given = given[..., : count * width]
    if ((ones := given == 1) != (given != 0)).any():
        raise InputError("from_bits takes only zeros and ones.")
    numbers: Ints = ones.reshape(*given.shape[:-1], count, width) @ (1 << places)
    return numbers
