"""Finding the channels among the variables of a file, or of several."""

import fnmatch
import glob
import json
import math
import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InputError, unknown
from ...storage import check_version
from .axes import AXES, count_axes, parse_axes
from .formats import FORMAT_VERSION, SCENARIO_VARIABLE, VERSION_VARIABLE, Variables, read_variables
from .raw_array import Joined, RawArray, Stack, Unreadable

_PART_NAMES = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"))
Arrays = dict[str, RawArray]


class Found(NamedTuple):
    name: str
    array: RawArray
    axes: Any  # as given, or as the file says, or None
    beside: Variables

    @property
    def exported(self) -> dict[str, Any]:
        """The `env` and `scenario` of an export that notes them."""
        try:
            noted = json.loads(str(self.beside.get(SCENARIO_VARIABLE, "{}")))
            return noted and {"env": str(noted["env"]), "scenario": dict(noted["scenario"])}
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"The file's {SCENARIO_VARIABLE} is damaged: {error}. "
                "Write the file again with cbf-env export."
            ) from error


def _in_natural_order(names: list[str]) -> list[str]:
    """With H9 before H10."""
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))


def _are_parts(real_name: str, imag_name: str) -> bool:
    """Whether two names differ as H_real and H_imag, ReH and ImH, or Hr and Hi do."""
    name = real_name.lower()
    return any(
        name[: match.start()] + imag + name[match.end() :] == imag_name.lower()
        for real, imag in _PART_NAMES
        for match in re.finditer(real, name)
    )


def _joined(real: RawArray, imag: RawArray) -> RawArray | None:
    fits = not (real.is_complex or imag.is_complex) and real.shape == imag.shape
    return Joined(real, imag) if fits else None


def _listed(variables: Mapping[str, RawArray | str]) -> str:
    kinds = {name: "text" if isinstance(each, str) else each for name, each in variables.items()}
    return ", ".join(f"{name} {kind}" for name, kind in kinds.items()) or "nothing"


def _stacked(arrays: Arrays, flag: str) -> tuple[str, RawArray]:
    if len({len(array.shape) for array in arrays.values()}) > 1:
        raise InputError(
            f"The pattern's matches cannot be stacked: {_listed(arrays)}. Narrow it in {flag}."
        )
    return " ".join(arrays), Stack((len(arrays),), list(arrays.values()))


def named_array(variables: Variables, name: str, path: Path) -> tuple[str, RawArray]:
    """One variable, or a pattern's matches along a new first axis."""
    arrays = {key: value for key, value in variables.items() if isinstance(value, RawArray)}
    name = name.strip().strip("/").replace(".", "/") if name not in arrays else name
    name = name.removesuffix("{*}") if name.removesuffix("{*}") in arrays else name
    if (indexed := re.fullmatch(r"(.+)\{(\d+)\}", name)) and name not in arrays:
        cells = arrays.get(indexed[1])
        if isinstance(cells, Stack) and (element := cells.element(int(indexed[2]))):
            return name, element
    names = [name] if name in arrays else _in_natural_order(fnmatch.filter(arrays, name))
    if not names and (name in variables or not arrays):
        raise InputError(f"{path} has no numbers called {name} (found: {_listed(variables)}).")
    if not names:
        raise unknown(f"variable in {path}:", name, arrays)
    for key in names:
        if isinstance(unread := arrays[key], Unreadable):
            raise InputError(f"{key} in {path} is {unread}. {unread.advice}")
    if name in arrays:
        return name, arrays[name]
    return _stacked({key: arrays[key] for key in names}, "--variable")


def _named(variables: Variables, variable: str, path: Path) -> tuple[str, RawArray]:
    parts = [named_array(variables, name, path) for name in variable.split(",")]
    if len(parts) == 1:
        return parts[0]
    if len(parts) > 2 or not (pair := _joined(parts[0][1], parts[1][1])):
        raise InputError(
            f"{variable!r} must name one array, or two real ones of the same shape, and names "
            f"{_listed(dict(parts))}. "
            "Write --variable H, or --variable REAL,IMAG."
        )
    return f"{parts[0][0]},{parts[1][0]}", pair


def _only_candidate(variables: Variables, n_axes: int, path: Path) -> tuple[str, RawArray]:
    numeric = {name: value for name, value in variables.items() if isinstance(value, RawArray)}
    arrays = dict(numeric)
    for real, real_part in numeric.items():
        for imag, imag_part in numeric.items():
            if _are_parts(real, imag) and (pair := _joined(real_part, imag_part)):
                arrays = {name: array for name, array in arrays.items() if name not in (real, imag)}
                arrays[f"{real},{imag}"] = pair
    fitting = {name: array for name, array in arrays.items() if array.axes_for(n_axes)}
    # A mixed cell array's elements count only where no variable of its own is the channels.
    if any(array.is_complex and "{" not in name for name, array in fitting.items()):
        arrays, fitting = ({n: a for n, a in d.items() if "{" not in n} for d in (arrays, fitting))
    complex_ones = {name: array for name, array in arrays.items() if array.is_complex}
    both = {name: array for name, array in fitting.items() if array.is_complex}
    # A complex array that does not fit still beats a real one that does, and then gets an error
    # about its shape. Vectors and matrices, such as pilots, come last.
    groups = (both, complex_ones, fitting)
    deep = ({name: a for name, a in group.items() if len(a.shape) > 2} for group in groups)
    candidates = next(filter(None, (*deep, *groups)), arrays)
    # A large cell array or a sparse matrix may be the channels, however well a precoder fits.
    largest = max((math.prod(array.shape) for array in candidates.values()), default=0)
    for name, array in complex_ones.items():
        if isinstance(array, Unreadable) or (array.n_outer and math.prod(array.shape) >= largest):
            candidates = candidates | {name: array}
    found, unread = _listed(variables), [n for n, a in arrays.items() if isinstance(a, Unreadable)]
    if unread and (candidates.keys() <= {*unread} or not (fitting or complex_ones)):
        named_array(variables, unread[0], path)  # This raises, with the advice.
    if len(candidates) == 1:
        return next(iter(candidates.items()))
    if not candidates:
        raise InputError(
            f"{path} holds no array of numbers (found: {found}). Save the channels as a plain "
            "complex array, and not as text, a table or an object."
        )
    if not candidates.keys() & (fitting | complex_ones).keys():
        raise InputError(
            f"{path} holds no channel array with {n_axes} axes (found: {found}). "
            "Name the array with variable (--variable), and see that --axes names each of its axes."
        )
    stems = {re.sub(r"\d+", "*", name) for name in candidates}
    advice = f", or stack them along a first axis with --variable '{min(stems)}'"
    if len(candidates) == 2 and _joined(*candidates.values()):
        advice = (
            f", or join them as the real and imaginary part with --variable {','.join(candidates)}"
        )
    elif len(stems) > 1:
        advice = f", as in --variable {shlex.quote(next(iter(candidates)))}"
    raise InputError(
        f"{path} is ambiguous: {' and '.join(candidates)} could each be the channels "
        f"(found: {found}). Name one with variable (--variable){advice}."
    )


def _find_in_file(path: Path, axes: Any, variable: str | None, n_stacked: int) -> Found:
    variables = read_variables(path)
    if isinstance(stamp := variables.pop(VERSION_VARIABLE, None), RawArray):
        check_version(path, int(stamp.read_all().real.max(initial=0)), FORMAT_VERSION)
    if axes is None and not n_stacked and isinstance(noted := variables.get("axes"), str):
        try:
            axes = str(parse_axes(noted))
        except InputError as error:
            raise InputError(
                f"{path} has a variable axes, {noted!r}, which is taken for the channels' axes "
                f"unless you give --axes. {error}"
            ) from error
    if variable is not None:
        return Found(*_named(variables, variable, path), axes, variables)
    n_axes = count_axes(AXES if axes is None else axes) - n_stacked
    return Found(*_only_candidate(variables, n_axes, path), axes, variables)


def find_channels(path: Path, axes: Any, variable: str | None) -> Found:
    """The array that `variable` names, or else the only one that can be the channels.

    A path with wildcards stacks its matches along a new first axis.
    """
    if path.exists() or not re.search(r"[*?[]", str(path)):
        return _find_in_file(path, axes, variable, 0)
    if not (paths := _in_natural_order(glob.glob(str(path)))):  # noqa: PTH207
        raise InputError(f"No file matches {path}. Correct the pattern in --channels.")
    found = {file: _find_in_file(Path(file), axes, variable, 1) for file in paths}
    _, array = _stacked({file: each.array for file, each in found.items()}, "--channels")
    first = found[paths[0]]
    names = " ".join(Path(file).name for file in paths)
    return Found(f"{first.name} of {names}", array, axes, first.beside)
