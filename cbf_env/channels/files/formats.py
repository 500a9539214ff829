"""The variables in a .npy, .npz, .mat or HDF5 file. Nothing is unpickled."""

import errno
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ...errors import InputError, import_extra
from .raw_array import Dense, RawArray, Stack, Unreadable, down_the_columns, is_numeric

#: By name, with / before a field or a group's member, and {n} for a mixed cell array's element.
Variables: TypeAlias = dict[str, RawArray | str]
#: What an export adds to H. A .npy has the scenario after its data, where readers do not look.
VERSION_VARIABLE = "cbf_env_format_version"
SCENARIO_VARIABLE = "cbf_env_scenario"
FORMAT_VERSION = 1
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_DEEPEST = 16
_AS_NUMPY = "Load it in Python yourself, if you trust it, and save the array with numpy.save"
_AS_MAT = 'In Octave, load it and run save("-v7", "channels.mat", "H").'
_AS_DENSE = "Save it dense: full(H) in MATLAB, or H.toarray() in Python."
_UNREAD = {
    (b"# Created by Octave", b"# name:"): f"is in Octave's text format. {_AS_MAT}",
    (b"Octave-1-",): f"is in Octave's binary format. {_AS_MAT}",
    (b"\x1f\x8b",): "is compressed with gzip. Unpack it first, with gunzip.",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        f"is a pickle or a torch file, which is never loaded. {_AS_NUMPY}."
    ),
}
_PICKLED = Unreadable("pickled, and so never loaded", f"{_AS_NUMPY}.")


def _sparse(is_complex: bool) -> Variables:
    return {"": Unreadable("sparse", _AS_DENSE, is_complex)}


def _fields(members: dict[str, Variables]) -> Variables:
    return {
        field + (name if name[:1] in ("", "{") else f"/{name}"): value
        for field, inner in members.items()
        for name, value in inner.items()
    }


def _cells(shape: Sequence[int], elements: list[Variables]) -> Variables:
    """Stack what a cell or struct array's elements, in C order, have in common. Name the rest."""
    outer = (len(elements),) if len(elements) in shape else tuple(shape)  # A vector has one axis.
    if len(elements) <= 1:
        return elements[0] if elements else {}
    stacked: Variables = {}
    for name in dict.fromkeys(name for element in elements for name in element):
        parts: list[Any] = [element.get(name) for element in elements]
        if all(isinstance(part, str) for part in parts):
            stacked[name] = ",".join(parts)
        elif unread := [part for part in parts if isinstance(part, Unreadable)]:
            stacked[name] = unread[0]
        elif all(isinstance(part, RawArray) for part in parts):
            stacked[name] = Stack(outer, parts)
        else:
            for number, part in enumerate((parts[place] for place in down_the_columns(outer)), 1):
                stacked |= {} if part is None else _fields({f"{{{number}}}": {name: part}})
    return stacked


def _text(values: Any) -> Variables:
    words = (
        w.decode(errors="replace") if isinstance(w, bytes) else str(w) for w in np.ravel(values)
    )
    return {"": ",".join(word.strip() for word in words)}


def _from_array(value: Any, from_matlab: bool = False) -> Variables:
    if not isinstance(value, np.ndarray):
        return _sparse(value.dtype.kind == "c") if hasattr(value, "toarray") else {}
    if value.dtype.kind in "US":
        return _text(value)
    if not value.dtype.hasobject:
        return {"": Dense(value, from_matlab)} if is_numeric(value.dtype) else {}
    if value.dtype.names:
        return _fields({name: _from_array(value[name], True) for name in value.dtype.names})
    return _cells(value.shape, [_from_array(element, True) for element in value.ravel()])


def _read_npy(path: Path) -> Variables:
    with path.open("rb") as file:
        if b"'|O'" in file.read(128):
            raise InputError(f"{path} holds pickled objects, which are never loaded. {_AS_NUMPY}.")
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        file.seek(array.offset + array.nbytes)
        name, _, text = file.read(2**16).decode(errors="replace").partition("=")
    notes = {name: text} if name == SCENARIO_VARIABLE else {}
    return _fields({"array": _from_array(array)}) | notes


def _read_npz(path: Path) -> Variables:
    members = {}
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        if any(name.endswith(".pkl") for name in archive.files):
            raise InputError(
                f"{path} is a torch file or holds a pickle, which is never loaded. {_AS_NUMPY}: "
                "numpy.save('channels.npy', tensor.numpy())."
            )
        if {"format", "shape", "data"} <= set(archive.files) and archive["data"].ndim == 1:
            raise InputError(f"{path} holds a sparse matrix. {_AS_DENSE}")
        if archive.files and not any(name.endswith(".npy") for name in archive.zip.namelist()):
            raise InputError(
                f"{path} is a zip archive, and no .npz: it holds {archive.files[0]}. Unpack it, "
                "and name the file with the channels."
            )
        for name in archive.files:
            try:
                members[name] = _from_array(archive[name])
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                members[name] = {"": _PICKLED}
    return _fields(members)


def _read_mat(path: Path) -> Variables:
    from scipy.io import loadmat

    return _fields({n: _from_array(v, True) for n, v in loadmat(path, appendmat=False).items()})


def _from_octave(item: Any, depth: int) -> Variables:
    kind, value = item["type"][()].decode(), item["value"]
    if "sparse" in kind:
        return _sparse("complex" in kind)
    if kind == "cell" and hasattr(value, "keys"):
        names = np.array(sorted(set(value) - {"dims"})).reshape(value["dims"][()]).T
        return _cells(names.shape, [_from_hdf5(value[n], True, depth + 1) for n in names.ravel()])
    if "string" in kind:
        return {"": value[()].tobytes().decode(errors="replace")}
    return _from_hdf5(value, True, depth + 1)


def _from_hdf5(item: Any, matlab: bool, depth: int = 0) -> Variables:
    import h5py

    if depth > _DEEPEST or not isinstance(item, h5py.Group | h5py.Dataset):
        return {}
    matlab = matlab or "MATLAB_class" in item.attrs
    if isinstance(item, h5py.Group):
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            return _from_octave(item, depth)
        if "MATLAB_sparse" in item.attrs:
            return _sparse("data" in item and item["data"].dtype.kind in "cV")
        names = [n for n in item if isinstance(item.get(n, getlink=True), h5py.HardLink)]
        return _fields({n: _from_hdf5(item[n], matlab, depth + 1) for n in names if n[0] != "#"})
    if item.shape is None or item.attrs.get("MATLAB_empty") or "OCTAVE_EMPTY_MATRIX" in item.attrs:
        return {"": Dense(np.zeros((0, 0)), matlab)}
    if h5py.check_ref_dtype(item.dtype):
        links = item[()].T
        elements = [_from_hdf5(item.file[link], matlab, depth + 1) for link in links.ravel()]
        return _cells(links.shape, elements)
    if item.attrs.get("MATLAB_class") == b"char":
        return _text(["".join(map(chr, row)) for row in np.atleast_2d(item[()].T)])
    if h5py.check_string_dtype(item.dtype):
        return _text(item[()])
    return {"": Dense(item, matlab, transposed=matlab)} if is_numeric(item.dtype) else {}


def _read_hdf5(path: Path) -> Variables:
    with path.open("rb") as file:
        matlab = file.read(6) == b"MATLAB"
    h5py = import_extra("h5py", "hdf5", f"Reading {path}")
    try:
        opened = h5py.File(path, "r")
    except BlockingIOError as error:
        raise InputError(
            f"{path} is locked by a program that writes it. Close it there."
        ) from error
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
        opened = h5py.File(path, "r", locking=False)  # Many clusters have no file locks.
    return _from_hdf5(opened, matlab)


def _reader(path: Path) -> Any:
    """Tell the format by content, since suffixes vary and .mat means several."""
    with path.open("rb") as file:
        head = file.read(128)
        # HDF5 may start after a block of anything, whose size is a power of two.
        for start in (0, *(2**n for n in range(9, int(math.log2(path.stat().st_size + 1)) + 1))):
            file.seek(start)
            if file.read(8) == _HDF5_MAGIC or head.startswith(b"MATLAB 7.3"):
                return _read_hdf5
    if head.startswith(b"\x93NUMPY"):
        return _read_npy
    if head[124:] in (b"\x00\x01IM", b"\x01\x00MI") or head.startswith(b"MATLAB"):
        return _read_mat
    if head.startswith(b"PK"):
        return _read_npz
    for starts, problem in _UNREAD.items():
        if head.startswith(starts):
            raise InputError(f"{path} {problem}")
    if path.suffix.lower() == ".mat" and 0 in head[:4] and len(head) > 20:
        return _read_mat  # Version 4 has no header.
    found = f"it starts with {head[:16]!r}" if head else "it is empty"
    raise InputError(
        f"{path} is not a .npy, .npz, .mat or HDF5 file: {found}. Save the complex array with "
        "numpy.save('channels.npy', H), or in MATLAB with save('channels.mat', 'H')."
    )


def read_variables(path: Path) -> Variables:
    try:
        reader = _reader(path)
    except OSError as error:
        raise InputError(
            f"Cannot read the channel file {path}: {error.strerror}. "
            "Correct the path in --channels."
        ) from error
    try:
        variables: Variables = reader(path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library has its own errors for a broken file.
        raise InputError(
            f"{path} is truncated or damaged ({path.stat().st_size:,} bytes; {error}). "
            "Copy or save it again."
        ) from error
    return variables
