"""The error for a user's mistake, and the checks that raise it."""

import difflib
import importlib
import math
import sysconfig
from collections.abc import Iterable
from importlib import metadata
from numbers import Integral, Real
from pathlib import Path
from traceback import extract_tb
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names the cause and the fix."""


class FileError(InputError):
    """A file that cannot be read, which says nothing about whether a scheduler fits."""


class UnknownArgument(InputError, TypeError):
    """An unknown keyword. Libraries that probe for one expect Python's own error and words."""


class DoesNotFit(InputError):
    """A scheduler cannot play this scenario. A sweep or a benchmark goes on without it."""


class TooLarge(DoesNotFit):
    """A size past one of the limits."""


class WorkerError(RuntimeError):
    """A worker process died or failed, which need not be the user's doing."""


class IllegalAction(InputError):
    """An action out of range, with its index in the batch."""

    def __init__(self, action: object, limit: int, index: int) -> None:
        super().__init__(action, limit, index)
        self.index = index

    def __str__(self) -> str:
        action, limit, _ = self.args
        return f"Action {action} is out of range: choose from 0 to {limit - 1}."


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Build the error for a name that is not among `known`, suggesting the nearest."""
    by_lower = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    return InputError(
        f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(by_lower.values())}."
    )


def whole_number(name: str, value: object, low: int, high: float = math.inf) -> int:
    """Return `value` as an int, if it is an integer from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def real_number(name: str, value: object, low: float, high: float) -> float:
    """Return `value` as a float, if it is a number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")
    return float(value)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that needs an optional extra, or say how to install that."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        wanted = [line.partition(";") for line in metadata.requires("cbf-env") or []]
        own = (name for name, _, marker in wanted if marker.strip() == f'extra == "{extra}"')
        packages = " ".join(f'"{name}"' for name in own)
        raise InputError(
            f"{purpose} needs the '{extra}' extra ({error.name} is missing). Run: pip install "
            f'{packages}. Or, in a checkout: pip install -c constraints.txt ".[{extra}]"'
        ) from error


def describe_failure(error: BaseException) -> str:
    """One line: the error, and where in a user's code it came from."""
    text = " ".join(str(error).split())
    if isinstance(error, InputError):
        return text
    paths = sysconfig.get_paths()
    libraries = (str(Path(__file__).parent), paths["stdlib"], paths["purelib"])
    frames = [
        frame
        for frame in extract_tb(error.__traceback__)
        if not frame.filename.startswith("<")
        and not any(map(Path(frame.filename).is_relative_to, libraries))
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {text}{place}"


def check_entries(what: str, entries: int, limit: int, advice: str) -> None:
    """Refuse an allocation before it is made."""
    if entries > limit:
        raise TooLarge(f"{what} would hold {entries:,} numbers; the limit is {limit:,}. {advice}")
