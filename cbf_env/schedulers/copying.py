"""Copying a scheduler, so that no two episodes, batches or workers share its state."""

import contextlib
import copy
import functools
import io
import marshal
import pickle
import random
import sys
import weakref
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import cloudpickle
import numpy as np

T = TypeVar("T")
_CACHED_FUNCTION = type(functools.cache(print))
_NEVER_COPIED = (
    type,
    ModuleType,
    FunctionType,
    BuiltinFunctionType,
    CodeType,
    property,
    weakref.ref,
)


class _ModelFinder(pickle.Pickler):
    """Visits the objects that `deepcopy` would, since both follow `__reduce_ex__`."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.models: dict[int, Any] = {}

    def persistent_id(self, thing: Any) -> bool | None:
        """Anything but None keeps the pickler out of an object."""
        is_algorithm = hasattr(type(thing), "get_vec_normalize_env")
        if is_algorithm or (hasattr(type(thing), "grad_fn") and thing.grad_fn is not None):
            self.models[id(thing)] = thing
            return True
        return isinstance(thing, _NEVER_COPIED) or hasattr(thing, "__deepcopy__") or None


def copies(original: T, count: int) -> list[T]:
    """Deep copies that share any Stable-Baselines3 algorithm and any tensor with a gradient
    history. Neither survives `deepcopy`, and deciding changes neither.
    """
    finder = _ModelFinder()
    if "torch" in sys.modules:
        with contextlib.suppress(Exception):  # If this matters, `deepcopy` raises it too.
            finder.dump(original)
    return [copy.deepcopy(original, dict(finder.models)) for _ in range(count)]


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


class CodePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles an object with the code and globals of any user's file behind it."""

    #: After `from random import choice`, a copy must go on drawing from these libraries' own.
    GLOBAL_GENERATORS: tuple[str, ...] = ("random", "numpy")

    def __init__(self, thing: object) -> None:
        super().__init__(file := io.BytesIO())
        #: The random generators that it takes along, in the same order in any process.
        self.generators: list[Any] = []
        self.dump(thing)
        self.packed = file.getvalue()

    def reducer_override(self, thing: Any) -> Any:
        if _is_generator(thing):
            for library in self.GLOBAL_GENERATORS:
                if thing is _global_generator(library):
                    return _global_generator, (library,)
            self.generators.append(thing)
        if isinstance(thing, CodeType):  # This keeps the file's name, for error messages.
            return marshal.loads, (marshal.dumps(thing),)
        if isinstance(thing, _CACHED_FUNCTION) and thing.__module__ not in sys.modules:
            return _cache_again, (thing.__wrapped__, thing.cache_parameters())
        return super().reducer_override(thing)


def pack(thing: object) -> bytes:
    return CodePickler(thing).packed


def unpack(packed: bytes) -> Any:
    """Undo `pack`. This is for bytes from our own process or its parent, never from a file."""
    return pickle.loads(packed)
