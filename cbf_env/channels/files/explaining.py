"""Saying how channels were read, and where another reading would give other numbers."""

from collections.abc import Iterator

from .axes import AXES, PARTS, kind_of
from .slots import SlotReader, offers, reversal


def _varied(reader: SlotReader) -> dict[str, str | None]:
    """The kind of each axis along which slots differ within a drop."""
    names = (axis for axis in reader.folded if axis not in reader.drops)
    return {axis: kind_of(axis) for axis in names if reader.sizes[axis] > 1}


def steps_taken(reader: SlotReader) -> Iterator[str]:
    """What was done with the axes, as phrases."""
    yield from reader.axes.merging
    if reader.padded:
        yield f"took {' and '.join(reader.padded)} to have size 1, which MATLAB leaves out"
    yield from (f"kept only {axis} {index}" for axis, index in reader.axes.picks.items())
    if reader.summed:
        yield f"summed {' and '.join(reader.summed)} into the narrow-band channel"
    if any(reader.sizes[axis] > 1 for axis in reader.folded if axis != "slot"):
        yield f"folded {' × '.join(reader.folded)} into {reader.n_slots:,} slots, the last fastest"
    for axis, kind in _varied(reader).items():
        if kind in ("frequency", "receiver"):
            pick = reader.axes.word(axis, 0)
            yield f"each {axis} is played as a slot of its own (write {pick} to keep one)"
    if reader.drops:
        yield f"users change with {' and '.join(reader.drops)}"


def doubts(reader: SlotReader, name: str) -> Iterator[str]:
    """Warnings about axes that were folded, or are missing."""
    if not reader.raw.is_complex and PARTS not in reader.sizes:
        yield (
            f"{name} is real-valued. If the imaginary part is stored apart, name both with "
            "variable (--variable REAL,IMAG), or name its axis 'complex'."
        )
    for near, offer in offers(reader.raw, reader.axes, reader.sizes) if reader.padded else ():
        if {*reader.axes.names} - {*near.names, *AXES[1:], *reader.padded}:
            yield f"{name} has too few axes, so its {reader.padded[-1]} was given size 1. {offer}"
            break
    # A reversal usually puts the slots on the antennas.
    is_odd = reader.n_slots < reader.n_antennas
    if is_odd and (offer := reversal(reader.raw, reader.axes, reader.given)):
        sizes = ", ".join(f"{axis}={size:,}" for axis, size in reader.sizes.items())
        yield f"{name} was read as {sizes}, with more antennas than slots.{offer}"
    varied = _varied(reader)
    for axis, kind in varied.items():
        each = f"the {reader.sizes[axis]} along {axis!r} are played as separate slots"
        pick = f"To keep one, write {reader.axes.word(axis, 0)} in axes (--axes)."
        if kind == "receiver":
            yield f"Users here have one antenna, so {each}. {pick}"
        elif kind == "frequency" and "time" in varied.values():
            yield (
                f"Slots here have one subcarrier, so {each}, and one slot need not follow another "
                f"in time. {pick}"
            )
        elif kind is None or (kind == "sample" and len(varied) > 1):
            yield (
                f"In {name}, {each}, within the same episodes. If users change along that axis, "
                "call it 'drop' in axes (--axes). If it holds a link's paths, call it 'tap'. "
                f"To keep one entry, write {reader.axes.word(axis, 0)}."
            )
