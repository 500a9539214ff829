"""A numeric array as some file or program stores it: in one piece, in two parts, or in many."""

import abc
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError

_FIELD_PAIRS = (("real", "imag"), ("re", "im"), ("r", "i"))
Box = tuple[slice, ...]


def _complex_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The real and imaginary fields of a compound type."""
    by_lower = {name.lower(): name for name in dtype.names or ()}
    for real, imag in _FIELD_PAIRS:
        if set(by_lower) == {real, imag}:
            return by_lower[real], by_lower[imag]
    return None


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "iufc" or _complex_fields(dtype) is not None


def _complex(real: Any, imag: Any) -> NDArray[Any]:
    joined = np.empty(np.shape(real), np.complex128)
    joined.real, joined.imag = real, imag
    return joined


def down_the_columns(shape: Sequence[int]) -> list[int]:
    """The places, in C order, of MATLAB's elements C{1}, C{2} and so on."""
    return list(np.arange(math.prod(shape)).reshape(shape).ravel("F"))


class RawArray(abc.ABC):
    """Read only where it is sliced."""

    shape: tuple[int, ...]
    is_complex: bool
    #: MATLAB drops trailing axes of size 1, and gives a vector two axes.
    from_matlab = False
    #: Whether it is from plain HDF5, which does not say if MATLAB wrote it with its axes reversed.
    may_be_reversed = False
    #: How many of its axes lead to separate arrays.
    n_outer = 0
    #: The axes along which those arrays differ in size, and are padded with zeros.
    ragged: frozenset[int] = frozenset()

    @abc.abstractmethod
    def read(self, box: Box) -> NDArray[Any]:
        """The entries in `box`, which has a slice for each axis."""

    def read_all(self) -> NDArray[Any]:
        return self.read(tuple(slice(0, size) for size in self.shape))

    def axes_for(self, n_axes: int) -> list[int] | None:
        """Which of its axes so many names stand for, if it can be read so.

        Those left out have size 1, and so have the named ones that it lacks at the end.
        """
        axes = list(range(len(self.shape)))
        if not self.from_matlab:
            return axes if len(axes) == n_axes else None
        for axis in reversed(range(len(axes))):
            if len(axes) > n_axes and self.shape[axis] == 1:
                axes.remove(axis)
        return axes if min(n_axes, max(2, n_axes - 2)) <= len(axes) <= n_axes else None

    def __str__(self) -> str:
        return f"{self.shape} {'complex' if self.is_complex else 'real'}"


class Dense(RawArray):
    """An array, memory map or HDF5 dataset. MATLAB and Octave store the latter transposed."""

    def __init__(self, data: Any, from_matlab: bool = False, transposed: bool = False) -> None:
        self._data, self.from_matlab, self._step = data, from_matlab, -1 if transposed else 1
        self.shape, self.is_complex = tuple(data.shape[:: self._step]), data.dtype.kind in "cV"
        self.may_be_reversed = not (from_matlab or isinstance(data, np.ndarray))

    def read(self, box: Box) -> NDArray[Any]:
        try:
            block = np.asarray(self._data[box[:: self._step]])
        except OSError as error:
            raise InputError(
                f"The channel file is truncated or damaged, or has a compression that h5py lacks: "
                f"{error}. Copy it again, or save it without compression."
            ) from error
        if fields := _complex_fields(block.dtype):
            block = _complex(block[fields[0]], block[fields[1]])
        return block.T if self._step < 0 else block


class Joined(RawArray):
    """A real and an imaginary part of the same shape."""

    def __init__(self, real: RawArray, imag: RawArray) -> None:
        self._parts, self.shape, self.is_complex = (real, imag), real.shape, True
        self.from_matlab, self.n_outer, self.ragged = real.from_matlab, real.n_outer, real.ragged
        self.may_be_reversed = real.may_be_reversed

    def read(self, box: Box) -> NDArray[Any]:
        return _complex(*(part.read(box) for part in self._parts))


class Stack(RawArray):
    """Separate arrays, in C order over the `outer` axes, which come first."""

    def __init__(self, outer: tuple[int, ...], parts: Sequence[RawArray]) -> None:
        self._outer, self._parts = outer, parts
        rank = max(len(part.shape) for part in parts)
        self._shapes = np.array([(*p.shape, *[1] * (rank - len(p.shape))) for p in parts], int)
        self.shape = (*outer, *self._shapes.max(axis=0).tolist())
        self.is_complex = any(part.is_complex for part in parts)
        self.from_matlab = all(part.from_matlab for part in parts)
        self.may_be_reversed = all(part.may_be_reversed for part in parts)
        self.n_outer = len(outer) + max(part.n_outer for part in parts)
        uneven = np.flatnonzero(np.ptp(self._shapes, axis=0)).tolist()
        inner = frozenset(uneven).union(*(part.ragged for part in parts))
        self.ragged = frozenset(len(outer) + axis for axis in inner)

    def element(self, number: int) -> RawArray | None:
        """MATLAB's C{number}, which counts from 1 down the columns."""
        places = down_the_columns(self._outer)
        return self._parts[places[number - 1]] if 0 < number <= len(places) else None

    def read(self, box: Box) -> NDArray[Any]:
        kind = np.complex128 if self.is_complex else np.float64
        block, depth = np.zeros([side.stop - side.start for side in box], kind), len(self._outer)
        numbers = np.arange(len(self._parts)).reshape(self._outer)[box[:depth]]
        for place, number in np.ndenumerate(numbers):
            part, ends = self._parts[int(number)], self._shapes[number].tolist()
            own = [
                slice(s.start, min(s.stop, end)) for s, end in zip(box[depth:], ends, strict=True)
            ]
            if min(sizes := [side.stop - side.start for side in own], default=1) > 0:
                values = part.read(tuple(own[: len(part.shape)])).reshape(sizes)
                block[(*place, *map(slice, sizes))] = values
        return block


class Unreadable(RawArray):
    """Something that is never read, but may be what the user meant."""

    def __init__(self, what: str, advice: str, is_complex: bool = False) -> None:
        self.what, self.advice, self.shape, self.is_complex = what, advice, (), is_complex

    def read(self, box: Box) -> NDArray[Any]:
        raise NotImplementedError

    def __str__(self) -> str:
        return self.what
