"""A user's channels, from an array or a file, in our axes and convention."""

import hashlib
import math
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Channels
from ...errors import InputError, unknown, whole_number
from ...scenario import MAX_CHANNEL_ENTRIES
from .axes import AXES, parse_axes
from .explaining import doubts, steps_taken
from .finding import Found, find_channels, named_array
from .misreading import misreading
from .options import CHANNEL_OPTIONS, ChannelOptions
from .raw_array import Dense, is_numeric
from .serving import Seating, cells_of, strongest_cells
from .slots import open_slots, reversal

MAX_AMPLITUDE = 1e15
MAX_OBSERVED = 1000 * MAX_AMPLITUDE  # This leaves room for an estimate's error.
#: The settings that can tell a group's sizes, by axis.
SIZE_SETTINGS = {"n_bs": "bs", "n_users": "user", "n_antennas": "antenna"}
_EAGER_CHECK_ENTRIES = 2**25  # Larger recordings are checked as they are read.


def _check_values(channels: Channels, name: str, first_slot: int = 0) -> None:
    sound = np.abs(channels.view(np.float64)) <= MAX_AMPLITUDE
    if not sound.all():
        slot, *rest, part = (int(i) for i in np.unravel_index(sound.argmin(), sound.shape))
        index = (slot, *rest, part // 2)
        place = zip(AXES, (first_slot + slot, *index[1:]), strict=True)
        advice = (
            f"Channels must be below {MAX_AMPLITUDE:g}. Scale them down, and raise snr_db."
            if np.isfinite(channels[index])
            else "Channels must be finite (no NaN or infinity). Use 0 for a missing link, as "
            "numpy.nan_to_num(H, posinf=0, neginf=0) does."
        )
        where = ", ".join(f"{axis} {number}" for axis, number in place)
        raise InputError(f"{name} holds {channels[index]} at {where}. {advice}")


def _numeric_array(data: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(data)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{name} must be a regular array of numbers ({error}). "
            "Pad uneven cells with zeros; for a tensor, pass tensor.detach().cpu().numpy()."
        ) from error
    if not is_numeric(array.dtype):
        raise InputError(
            f"{name} must hold complex numbers, not {array.dtype.name}. "
            "Pass numpy.asarray(H, complex)."
        )
    return array


def checked_channels(data: Any, name: str, slot_shape: tuple[int, ...] | None) -> Channels:
    """A private copy of an array that is already in our axes."""
    array = _numeric_array(data, name)
    shape = array.shape
    if len(shape) != 5 or 0 in shape or shape[1] != shape[2] or slot_shape not in (None, shape[1:]):
        wanted = ", ".join(map(str, slot_shape or ("B", "B", "K", "Nt")))
        raise InputError(
            f"{name} has shape {shape}, but must have shape (slots, {wanted}), "
            f"with the axes {', '.join(AXES)}. For another order, pass "
            "cbf_env.load_channels(H, axes=...).read()."
        )
    channels = np.array(Dense(array).read_all(), np.complex128, order="C")
    _check_values(channels, name)
    return channels


def _parse_range(slot_range: str | Sequence[int] | None, n_slots: int, name: str) -> range:
    if slot_range is None:
        return range(n_slots)
    try:
        start, stop = slot_range.split(":") if isinstance(slot_range, str) else slot_range
        ends = start or 0, n_slots if stop in ("", None) else stop
        if any(int(end) != float(end) for end in ends):
            raise ValueError("a fraction of a slot")
        slots = range(*map(int, ends))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"slot_range cannot be {slot_range!r}. Write it as in --slot-range 0:8000."
        ) from error
    if not 0 <= slots.start < slots.stop <= n_slots:
        raise InputError(
            f"slot_range {slots.start}:{slots.stop} is empty or outside {name}, "
            f"which holds slots 0:{n_slots}. Give a range within --slot-range 0:{n_slots}."
        )
    return slots


class Recording:
    """Channels that are read on demand. `load_channels` makes one."""

    def __init__(
        self, data: Any, options: ChannelOptions, sizes: dict[str, int] | None = None
    ) -> None:
        self.options, self._sizes = options, sizes or {}
        self.path = Path(data).resolve() if isinstance(data, str | os.PathLike) else None
        self.name = self.path.name if self.path else "the channel array"
        found = self._open(data)
        self._variable, self.exported = found.name, found.exported
        self._seating = self._seat(found)
        self.slots = _parse_range(options.slot_range, self._reader.n_slots, self.name)

    def _open(self, data: Any) -> Found:
        if self.path:
            found = find_channels(Path(data), self.options.axes, self.options.variable)
        else:
            found = Found("", Dense(_numeric_array(data, "channels")), self.options.axes, {})
        name = f"{found.name} in {self.name}" if found.name else self.name
        sizes = dict(self._sizes)
        is_flat = "cell" not in parse_axes(found.axes or AXES).names
        if is_flat and self.options.serving is not None:  # Uneven cells do not hold B·K users.
            sizes.pop("user", None)
        self._reader = open_slots(found.array, found.axes, name, sizes, self.options.reading)
        return found

    @property
    def _seats_by_strength(self) -> bool:
        return isinstance(serving := self.options.serving, str) and serving.lower() == "auto"

    def _seat(self, found: Found) -> Seating | None:
        reader, serving = self._reader, self.options.serving
        if serving is None:
            if reader.n_people % reader.sizes["bs"]:
                raise InputError(
                    f"In {self.name}, {reader.n_people} users do not split evenly over "
                    f"{reader.sizes['bs']} cells. Say whose they are with serving (--serving): a "
                    "variable, a list, or auto for the strongest BS."
                    + reversal(reader.raw, reader.axes, reader.given)
                )
            return None
        if "cell" in reader.sizes:
            raise InputError(
                "serving sorts a flat user axis, but these axes have a cell axis. "
                "Leave --serving out."
            )
        if not isinstance(serving, str):
            return Seating(cells_of(serving, reader), reader)
        if self._seats_by_strength:
            return Seating(strongest_cells(reader), reader)
        if re.fullmatch(r"[\d\s,;\[\]]+", serving):
            return Seating(cells_of(list(map(int, re.findall(r"\d+", serving))), reader), reader)
        if not self.path:
            raise InputError(
                f"An array has no variable {serving!r}. Give serving a list, or serving='auto'."
            )
        return Seating(
            cells_of(named_array(found.beside, serving, self.path)[1].read_all(), reader), reader
        )

    def __repr__(self) -> str:
        return f"<Recording: {self._reading()}>"

    def __len__(self) -> int:
        return len(self.slots)

    @property
    def shape(self) -> tuple[int, ...]:
        """(slots, B, B, K, Nt)."""
        reader, n_bs = self._reader, self._reader.sizes["bs"]
        n_users = self._seating.n_users if self._seating else reader.n_people // n_bs
        return len(self), n_bs, n_bs, n_users, reader.n_antennas

    def read(self, start: int = 0, stop: int | None = None) -> Channels:
        """Slots start to stop − 1, as complex (slot, bs, cell, user, antenna) for y = hᴴx."""
        slots = self.slots[start:stop]
        if not slots:
            raise InputError(
                f"{self.name} has {len(self)} slots, and none in {start}:{stop}. "
                f"Ask for some of read(0, {len(self)})."
            )
        channels = self._reader.read(slots.start, slots.stop)
        if self._seating:
            channels = self._seating.seat(channels, slots.start)
        channels = channels.reshape(len(slots), *self.shape[1:])
        _check_values(channels, self.name, slots.start)
        return channels.conj() if self.options.conjugate else channels

    def with_slots(self, slots: range) -> "Recording":
        """The same data over another range, counted from the file's start."""
        other = object.__new__(Recording)
        other.__dict__ = self.__dict__ | {"slots": slots}
        return other

    def whole(self) -> "Recording":
        """The same data without its slot range."""
        return self.with_slots(range(self._reader.n_slots))

    @property
    def drops(self) -> list[range] | None:
        """The stretches of its slots that have the same users, if the axes tell them apart."""
        if not self._reader.drops:
            return None
        length, first = self._reader.drop_length, self.slots.start
        starts = range(-(first % length), len(self), length)
        return [range(max(start, 0), min(start + length, len(self))) for start in starts]

    def describe(self) -> dict[str, Any]:
        """What result and agent files note. `first_slot` recognises the data under any name."""
        start = self.whole().read(0, 1).astype(np.complex64)
        serving = self.options.serving
        return {
            "name": self.name,
            "first_slot": hashlib.sha256(start.tobytes()).hexdigest()[:16],
            "slot_range": [self.slots.start, self.slots.stop],
            "axes": str(self._reader.axes),
            "reading": self.options.reading if self._reader.drops or self._reader.summed else 1,
            "variable": self.options.variable,
            "conjugate": bool(self.options.conjugate),
            "serving": serving if isinstance(serving, str | None) else np.asarray(serving).tolist(),
            "read": self._reading(),
        }

    def _reading(self) -> str:
        """One line: the variable, each axis with its size, and what was folded and sorted."""
        reader = self._reader
        source = f"{self._variable} in {self.name}" if self._variable else self.name
        parts = [f"Read {source} as {', '.join(f'{a}={n:,}' for a, n in reader.sizes.items())}"]
        if reader.raw.may_be_reversed and not self.exported:
            parts.append("that is the file's order, which MATLAB's h5write reverses from size(H)")
        parts += steps_taken(reader)
        if self._seating and len(counts := self._seating.counts) == 1:
            parts.append(f"sorted the users into cells of {', '.join(map(str, counts[0]))}")
        elif self._seating:
            parts.append(f"sorted the users into cells of {counts.min()} to {counts.max()}")
        elif "cell" not in reader.sizes:
            parts.append(f"cut the users, in order, into cells of {self.shape[3]}")
        return "; ".join(parts) + "."

    def check(self) -> None:
        """Find bad values now, if that is quick, and warn of what may be misread."""
        entries = math.prod(self.shape[1:])
        if entries * len(self) <= _EAGER_CHECK_ENTRIES:
            step = max(1, MAX_CHANNEL_ENTRIES // 8 // entries)
            for start in range(0, len(self), step):
                self.read(start, start + step)
        misread = misreading(self._reader, self.name, self._seating, self._seats_by_strength)
        for warning in filter(None, [*doubts(self._reader, self.name), misread]):
            warnings.warn(warning, stacklevel=3)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Recording":
        return self  # It never changes, and Gymnasium copies an env's arguments freely.

    def __getstate__(self) -> dict[str, Any]:
        # A file travels as its path.
        return self.__dict__ | {"_reader": None} if self.path else self.__dict__

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state
        if self.path:
            self._open(self.path)


def load_channels(data: Any, **options: Any) -> Recording:
    """Open channels for use as `channels=`.

    Args:
        data: An array, or the path of a .npy, .npz, .mat or HDF5 file, or a pattern of paths.
        options: axes, variable, serving, conjugate, slot_range, tx_power_dbm and noise_dbm, as
            docs/settings.md describes them; and n_bs, n_users or n_antennas for grouped axes.
    """
    given = SIZE_SETTINGS.keys() & options.keys()
    sizes = {SIZE_SETTINGS[name]: whole_number(name, options.pop(name), 1) for name in given}
    for name in options:
        if name not in CHANNEL_OPTIONS:
            raise unknown("channel option", name, CHANNEL_OPTIONS)
    recording = Recording(data, ChannelOptions(**options), sizes)
    recording.check()
    return recording
