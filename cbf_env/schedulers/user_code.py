"""Running a user's file, and copying what it defines to other batches and workers."""

import builtins
import functools
import hashlib
import io
import marshal
import pickle
import random
import sys
import sysconfig
from collections.abc import Iterable
from pathlib import Path
from traceback import extract_tb, walk_tb
from types import CodeType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from ..errors import InputError
from .imports import Importer

_CACHED_FUNCTION = type(functools.cache(print))


def digest_of(paths: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]


def import_file(path: Path) -> tuple[ModuleType, str]:
    """Run a file. Returns its module, and a digest of it and of the neighbours that it imports.

    None of them stays in `sys.modules`. Another file can then have neighbours of the same names,
    and cloudpickle sends their code by value, so that workers do not need the files.
    """
    path = path.resolve()
    module, before = ModuleType(f"cbf_user_{digest_of([path])}"), set(sys.modules)
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.parent))
    neighbours = []
    own_builtins = vars(builtins) | {"__import__": Importer().statement}
    vars(module)["__builtins__"] = own_builtins
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), module.__dict__)
    finally:
        own_builtins["__import__"] = builtins.__import__
        sys.path.remove(str(path.parent))
        sys.path.append(str(path.parent))  # for imports inside functions
        del sys.modules[module.__name__]
        for name in sorted(set(sys.modules) - before):
            file = Path(getattr(sys.modules[name], "__file__", None) or "")
            place = path.parent.joinpath(*name.split("."))
            if file in (place.with_suffix(".py"), place / "__init__.py") and not _is_ours(name):
                neighbours.append(file)
                del sys.modules[name]
    return module, digest_of([path, *neighbours])


def _is_ours(module: str) -> bool:
    """A file at the top of a checkout has this package for a neighbour."""
    return module.partition(".")[0] == "cbf_env"


def _cache_again(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _global_generator(library: str) -> object:
    """The hidden object of which `random.random` or `numpy.random.random` is a method."""
    return {"random": random, "numpy": np.random}[library].random.__self__


def _is_generator(thing: object) -> bool:
    torch = sys.modules.get("torch")
    kinds = random.Random, np.random.RandomState, np.random.BitGenerator
    is_kind = isinstance(thing, kinds) or bool(torch and isinstance(thing, torch.Generator))
    return is_kind and not isinstance(thing, random.SystemRandom)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, uncorrected: bool = False) -> None:
        super().__init__(file)
        self._uncorrected = uncorrected
        self.generators: list[Any] = []

    def reducer_override(self, thing: Any) -> Any:
        if _is_generator(thing):
            # After `from random import choice`, that must go on drawing from the global one.
            for library in () if self._uncorrected else ("random", "numpy"):
                if thing is _global_generator(library):
                    return _global_generator, (library,)
            self.generators.append(thing)
        if isinstance(thing, CodeType):  # keeps the file's name, for error messages
            return marshal.loads, (marshal.dumps(thing),)
        if isinstance(thing, _CACHED_FUNCTION) and thing.__module__ not in sys.modules:
            return _cache_again, (thing.__wrapped__, thing.cache_parameters())
        return super().reducer_override(thing)


def pack(thing: object, uncorrected: bool = False) -> bytes:
    """Pickle an object with the code and globals of any user's file behind it."""
    packed = io.BytesIO()
    _Pickler(packed, uncorrected).dump(thing)
    return packed.getvalue()


def generators_in(thing: object) -> list[Any]:
    """The random generators that `pack` would take along, in the same order in any process."""
    pickler = _Pickler(io.BytesIO())
    pickler.dump(thing)
    return pickler.generators


def unpack(packed: bytes) -> Any:
    """Undo `pack`. This is for bytes from our own process or its parent, never from a file."""
    return pickle.loads(packed)


def describe_failure(error: BaseException) -> str:
    """One line: the error, and where in a user's code it came from."""
    text = " ".join(str(error).split())
    if isinstance(error, InputError):
        return text
    paths = sysconfig.get_paths()
    libraries = (str(Path(__file__).parents[1]), paths["stdlib"], paths["purelib"])
    frames = [
        frame
        for frame in extract_tb(error.__traceback__)
        if not frame.filename.startswith("<")
        and not any(map(Path(frame.filename).is_relative_to, libraries))
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {text}{place}"


def raised_by_a_user(error: BaseException) -> bool:
    """Whether it comes from outside our packages, by itself or through one of the kit's checks."""
    modules = [str(frame.f_globals.get("__name__")) for frame, _ in walk_tb(error.__traceback__)]
    last = [module for module in modules if module != "cbf_env.errors"][-1]
    return not last.startswith("cbf_") or last.startswith("cbf_user_")
