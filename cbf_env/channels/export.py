"""Writing simulated channels to a file that Python and MATLAB read."""

import json
import math
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Channels
from ..errors import InputError, import_extra, whole_number
from ..storage import is_stream, prepare_output, replacing
from .files.axes import AXES
from .files.formats import FORMAT_VERSION, SCENARIO_VARIABLE, VERSION_VARIABLE
from .task import Task

_IN_MEMORY_BYTES = 2**31 - 2**20  # MATLAB's limit for one variable in a v5 file


def _fill(array: Any, blocks: Iterator[Channels]) -> Any:
    start = 0
    for block in blocks:
        array[start : start + len(block)] = block
        start += len(block)
    return array


def export_channels(task: Task, path: Path, slots: int, seed: int, training: bool) -> None:
    """Write H, complex (slot, bs, cell, user, antenna), in the format that the suffix names."""
    shape = (whole_number("slots", slots, 1), *task.scenario.channel_shape)
    blocks = task.blocks(slots, whole_number("seed", seed, 0, 2**63 - 1), training)
    suffix, size = path.suffix.lower(), 16 * math.prod(shape)
    if suffix not in (".mat", ".npy", ".npz", ".h5", ".hdf5"):
        raise InputError(f"Cannot tell a format from {path.name}. Use .mat, .npy, .npz or .h5.")
    if suffix in (".mat", ".npz") and size > _IN_MEMORY_BYTES:
        raise InputError(f"{size / 1e9:,.1f} GB is too much for {suffix}. Use .h5 or .npy.")
    if not is_stream(prepare_output(path)) and size > shutil.disk_usage(path.parent).free:
        raise InputError(f"The disk has no room for {size / 1e9:,.1f} GB. Export fewer slots.")
    notes: dict[str, Any] = {"axes": ",".join(AXES), VERSION_VARIABLE: FORMAT_VERSION}
    notes[SCENARIO_VARIABLE] = json.dumps(
        {"env": task.env_id, "scenario": task.scenario.describe()}
    )

    with replacing(path) as draft:
        if suffix == ".npy":
            _fill(np.lib.format.open_memmap(draft, "w+", np.complex128, shape), blocks).flush()
            with draft.open("ab") as trailer:
                trailer.write(f"{SCENARIO_VARIABLE}={notes[SCENARIO_VARIABLE]}".encode())
        elif suffix in (".h5", ".hdf5"):
            h5py = import_extra("h5py", "hdf5", f"Writing {path}")
            with h5py.File(draft, "w", locking=False) as hdf5:  # Nobody else knows the draft.
                _fill(hdf5.create_dataset("H", shape, np.complex128), blocks)
                hdf5.update(notes)
        else:
            from scipy.io import savemat

            variables = {"H": _fill(np.empty(shape, np.complex128), blocks)} | notes
            with draft.open("wb") as file:
                if suffix == ".mat":
                    savemat(file, variables)
                else:
                    np.savez(file, **variables)
