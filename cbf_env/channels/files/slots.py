"""From a stored array's axes to slots."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...arrays import Channels
from ...errors import InputError
from .axes import AXES, PARTS, Axes, kind_of, parse_axes
from .options import READING
from .raw_array import RawArray

_NAME_THEM = "Name the array's axes in order with axes (--axes)"
_SIZE_FLAGS = {"bs": "--n-bs", "cell": "--n-bs", "user": "--n-users", "antenna": "--n-antennas"}


class _Misfit(InputError):
    """Axes that cannot be an array's. `open_slots` adds the advice."""


def _example(raw: RawArray) -> str:
    """A list of as many names as the array has axes."""
    by_need = ["bs", "user", "antenna", "slot", "cell", "drop", "subcarrier", "rx_ant", "tap"]
    first = ("bs", "slot") if raw.n_outer == 1 else ("slot", "bs")
    order = ["drop", *first, *AXES[2:], *by_need[6:]]
    return ",".join(name for name in order if name in by_need[: max(2, len(raw.shape))])


def _one_element(raw: RawArray) -> str:
    """A sentence after a space, for a cell array that may hold more than the channels."""
    is_mixed = raw.ragged and raw.from_matlab
    return " To read one element of a cell array C, give --variable 'C{1}'." if is_mixed else ""


def _default_axes(raw: RawArray, name: str) -> Axes:
    """Ours, unless MATLAB's dropping of trailing axes would make that a guess."""
    shape, found = raw.shape, f"{name} has shape {raw.shape}"
    if raw.n_outer:
        raise InputError(
            f"{found}: separate arrays, stacked along the first {raw.n_outer} of these axes. "
            f"{_NAME_THEM}, the outer ones first, as in --axes {_example(raw)}.{_one_element(raw)}"
        )
    if raw.from_matlab and len(shape) == 4 and (shape[0] == shape[1] or shape[2] == shape[3]):
        snapshot = "bs,cell,user,antenna" if shape[0] == shape[1] else "antenna,user,cell,bs"
        raise InputError(
            f"{found}, which could be one snapshot, or slots with one antenna. {_NAME_THEM}: "
            f"--axes {snapshot} or the like for a snapshot, and --axes {','.join(AXES)} for slots."
        )
    return parse_axes(AXES)


def _sizes(axes: Axes, shape: list[int], given: Mapping[str, int], found: str) -> dict[str, int]:
    """Each name's size. In a group, all but one must be written, given, or another axis's."""
    groups, is_flat = axes.groups, "cell" not in axes.names
    sizes = {group[0]: size for group, size in zip(groups, shape, strict=True) if len(group) == 1}
    hints = {name: size for name, size in given.items() if not (is_flat and name == "user")}
    hints.update(axes.sizes)
    for last_resort in [False] * len(groups) + [True]:
        if n_bs := sizes.get("bs") or sizes.get("cell") or hints.get("bs") or hints.get("cell"):
            hints |= {"bs": n_bs, "cell": n_bs}
            if last_resort and is_flat and "user" in given:  # n_users counts one cell's users.
                hints.setdefault("user", n_bs * given["user"])
        for group, size in zip(groups, shape, strict=True):
            settled = {**hints, PARTS: 2, **sizes, **axes.sizes}
            known = {name: settled.get(name, 0) for name in group}
            product = math.prod(filter(None, known.values()))
            unknown = [name for name in group if not known[name]]
            if len(unknown) > 1:
                continue
            if size % product or (not unknown and size != product):
                parts = " and ".join(f"{name}={n}" for name, n in known.items() if n)
                flags = {_SIZE_FLAGS[name] for name in given} & set(map(_SIZE_FLAGS.get, group))
                raise InputError(
                    f"{found}, but ({' '.join(group)}) cannot be {size} with {parts}. Correct "
                    f"{' or '.join(['--axes', *sorted(flags)])}."
                )
            sizes |= known | dict.fromkeys(unknown, size // product)
    if missing := [name for name in axes.names if name not in sizes]:
        # One cell's users say nothing of a flat axis's size while the cells may be uneven.
        helpful = [name for name in missing if name != "user" or not is_flat]
        flags = {_SIZE_FLAGS[name] for name in helpful if name in _SIZE_FLAGS}
        other = "".join(f", or give {flag}" for flag in sorted(flags))
        last = missing[-1]
        example = axes._replace(sizes={last: 2}).word(last, axes.picks.get(last))
        raise InputError(
            f"{found}, but the sizes of {' and '.join(missing)} are unknown. Write all but one of "
            f"a group's in --axes, as in {example}{other}."
        )
    return {name: sizes[name] for name in axes.names}


def _drop_kinds(names: list[str]) -> set[str]:
    """The kinds of axis along which the users change, given the names of all but the spatial ones.

    Batches and realisations are just slots, unless each one holds more of the same users.
    """
    kinds = {kind_of(name) for name in names} - {"drop"}
    changes_users = {"drop": True, "batch": len(kinds) > 1, "realisation": "time" in kinds}
    return {kind for kind, does in changes_users.items() if does}


class SlotReader:
    """Reads slots (S, B, U, Nt), with the users of all cells on one axis, cell by cell.

    Taps are summed. Other extra axes are folded into slots: drops vary slowest, then `slot`, and
    then the rest in their order.
    """

    def __init__(
        self, raw: RawArray, axes: Axes, name: str, given: Mapping[str, int], reading: int = READING
    ) -> None:
        found, n_axes = f"{name} has shape {raw.shape}", len(axes.groups)
        if (used := raw.axes_for(n_axes)) is None:
            raise _Misfit(f"{found}, which does not match the {n_axes} axes {axes}.")
        found += "; ".join([f", read as {axes}", *axes.merging])
        if 0 in raw.shape:
            raise InputError(f"{found}, and is empty. Save the channels again.")
        shape = [raw.shape[axis] for axis in used] + [1] * (n_axes - len(used))
        self.raw, self.axes, self.given, self._used = raw, axes, given, used
        self.sizes = sizes = _sizes(axes, shape, given, found)
        #: The names that MATLAB's dropping of trailing axes has left without one.
        self.padded = [name for group in axes.groups[len(used) :] for name in group]
        extra = [axis for axis in sizes if axis not in (*AXES, PARTS)]
        free = [axis for axis in ("slot", *extra) if axis in sizes and axis not in axes.picks]
        kinds = {axis: kind_of(axis) for axis in free if sizes[axis] > 1 and reading > 1}
        self.summed = [axis for axis in kinds if kinds[axis] == "tap"]
        dropping = _drop_kinds([axis for axis in ("slot", *extra) if axis in sizes])
        self.drops = [axis for axis in kinds if kinds[axis] in dropping]
        self.folded = self.drops + [a for a in free if a not in self.drops + self.summed]
        self.n_slots = math.prod(sizes[axis] for axis in self.folded)
        self.drop_length = self.n_slots // math.prod(sizes[axis] for axis in self.drops)
        self.n_people = sizes["user"] * sizes.get("cell", 1)
        self.n_antennas = sizes.get("antenna", 1)
        self._check(found, [axis for axis in extra if axis in free])

    def _check(self, found: str, extra: list[str]) -> None:
        sizes, n_bs, groups = self.sizes, self.sizes["bs"], self.axes.groups
        if n_bs < 2:
            raise _Misfit(f"{found}, so it has 1 base station, but needs at least 2.")
        if sizes.get("cell", n_bs) != n_bs:
            raise _Misfit(f"{found}, so its {n_bs} base stations do not have as many cells.")
        if PARTS in sizes and self.raw.is_complex:
            raise _Misfit(f"{found}, but is complex already, so it has no 'complex' axis.")
        if sizes.get(PARTS, 2) != 2:
            raise _Misfit(f"{found}, but a 'complex' axis needs size 2.")
        for axis, index in self.axes.picks.items():
            if index >= sizes[axis]:
                raise InputError(
                    f"{found}, but {axis} has only {sizes[axis]} entries. In --axes, pick one from "
                    f"{axis}=0 to {axis}={sizes[axis] - 1}."
                )
        for axis in extra:
            if "cell" not in sizes and sizes[axis] == n_bs and not kind_of(axis):
                raise InputError(
                    f"{found}, and {axis!r} has one entry per BS. If it is the users' cell, call "
                    "it 'cell' in axes (--axes). To fold it into slots, call it 'sample' in --axes."
                )
        # Lists of taps may be short, and so may a cell's users, since an all-zero user is no user.
        uneven = [(name,) for name in self.summed] + ([("user",)] if "cell" in sizes else [])
        padded = {axis for axis, group in zip(self._used, groups, strict=False) if group in uneven}
        if uneven_axes := self.raw.ragged - padded:
            named = dict(zip(self._used, groups, strict=False)).get(min(uneven_axes), ["an axis"])
            raise InputError(
                f"{found}, but its arrays differ in size along {' '.join(named)}, or some are "
                "empty. Only taps may differ, or the user axis beside a cell axis. Give the others "
                "one size and save it again."
            )

    def read(self, start: int, stop: int) -> Channels:
        """Slots start to stop − 1, reading only the box of the array that holds them."""
        per_drop = self.drop_length
        if (border := (start // per_drop + 1) * per_drop) < stop and stop - start < per_drop:
            # The box around the end of one drop and the start of the next would hold both whole.
            return np.concatenate([self.read(start, border), self.read(border, stop)])
        indices: tuple[np.ndarray, ...] = ()
        if self.folded:
            indices = np.unravel_index(np.arange(start, stop), [self.sizes[a] for a in self.folded])
        wanted = dict(zip(self.folded, indices, strict=True))
        wanted |= {name: np.full(stop - start, index) for name, index in self.axes.picks.items()}
        box, sizes = [slice(0, 1)] * len(self.raw.shape), dict(self.sizes)
        for axis, (first, *rest) in zip(self._used, self.axes.groups, strict=False):
            low, high = 0, sizes[first]
            if first in wanted:
                low, high = int(wanted[first].min()), int(wanted[first].max()) + 1
                wanted[first] = wanted[first] - low
            step = math.prod(sizes[name] for name in rest)
            box[axis], sizes[first] = slice(low * step, high * step), high - low
        order = [*wanted, *(name for name in (*AXES[1:], PARTS) if name in sizes), *self.summed]
        block = self.raw.read(tuple(box)).reshape(*sizes.values())
        block = block.transpose([list(sizes).index(name) for name in order])[tuple(wanted.values())]
        if self.summed:
            block = block.sum(
                axis=tuple(range(-len(self.summed), 0)), dtype=np.result_type(block, float)
            )
        channels = np.array(block[..., 0] if PARTS in sizes else block, np.complex128, order="C")
        if PARTS in sizes:
            channels.imag = block[..., 1]
        return channels.reshape(stop - start, sizes["bs"], self.n_people, self.n_antennas)


def _near_misses(axes: Axes, raw: RawArray) -> Iterator[tuple[Axes, str]]:
    """Axes that a user may have meant, and when."""
    yield (
        axes._replace(groups=(*axes.groups, (PARTS,))),
        "its last axis is the real and imaginary part",
    )
    if raw.n_outer and len(axes.groups) > 1:
        first, second, *others = axes.groups
        yield (
            axes._replace(groups=(first + second, *others)),
            "its stacked arrays run through both of the first two",
        )
    for group in axes.groups:
        if len(group) == 1 and group[0] not in ("bs", "cell", "user", *axes.picks):
            rest = tuple(other for other in axes.groups if other != group)
            yield (
                axes._replace(groups=rest),
                f"it has no {group[0]} axis, as when one of size 1 is squeezed out",
            )
    if not raw.may_be_reversed:
        yield axes._replace(groups=axes.groups[::-1]), "the order is reversed"


def offers(raw: RawArray, axes: Axes, given: Mapping[str, int]) -> Iterator[tuple[Axes, str]]:
    """Those of `_near_misses` that fit the array exactly, each with a sentence that offers it."""
    for near, when in _near_misses(axes, raw):
        with contextlib.suppress(InputError):
            if not SlotReader(raw, parse_axes(str(near)), "", given).padded:
                yield near, f"If {when}, give {near.flag}."


def reversal(raw: RawArray, axes: Axes, given: Mapping[str, int]) -> str:
    """For plain HDF5, a sentence after a space that offers the reverse order, if that fits."""
    outer, inner = axes.groups[: raw.n_outer], axes.groups[raw.n_outer :]
    other = axes._replace(groups=outer + inner[::-1])
    with contextlib.suppress(InputError):
        if raw.may_be_reversed and SlotReader(raw, other, "", given):
            return f" If MATLAB's h5write wrote it, which reverses size(H), give {other.flag}."
    return ""


def open_slots(
    raw: RawArray,
    named: str | Sequence[str] | None,
    name: str,
    given: Mapping[str, int],
    reading: int,
) -> SlotReader:
    """A reader of the axes that were named, or a refusal that offers nearby ones that would fit."""
    axes = _default_axes(raw, name) if named is None else parse_axes(named)
    try:
        return SlotReader(raw, axes, name, given, reading)
    except _Misfit as misfit:
        offered = [sentence for _, sentence in offers(raw, axes, given)][:3]
        advice = _NAME_THEM if named is None else "Correct the axes"
        example = "" if offered else f", as in --axes {_example(raw)}"
        said = " ".join([f"{misfit} {advice}{example}.", *offered])
    except InputError as error:
        said = str(error)
    raise InputError(said + _one_element(raw) + reversal(raw, axes, given))
