"""Copying a scheduler, so that no two episodes, batches or workers share its state."""

import copy
import functools
import io
import marshal
import pickle
import random
import sys
from collections import deque
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, TypeVar

import cloudpickle
import numpy as np

T = TypeVar("T")
_CACHED_FUNCTION = type(functools.cache(print))


def _is_trained_model(thing: Any) -> bool:
    """An SB3 algorithm, or a tensor with a gradient history: neither survives `deepcopy`."""
    if hasattr(type(thing), "grad_fn"):
        return thing.grad_fn is not None
    return hasattr(type(thing), "get_vec_normalize_env")


def _members(thing: Any) -> list[Any]:
    """What an object holds, in its attributes or as a container."""
    members = [object.__getstate__(thing)]
    if isinstance(thing, dict):
        members += dict.items(thing)
    elif isinstance(thing, list | tuple | set | frozenset | deque):
        members += thing
    elif isinstance(thing, functools.partial):
        members += [thing.func, thing.args, thing.keywords]
    elif isinstance(thing, MethodType):
        members.append(thing.__self__)
    return members


def copies(original: T, count: int) -> list[T]:
    """Deep copies that share only trained models, which deciding does not change."""
    models: dict[int, Any] = {}
    seen, waiting = {}, [original]
    while waiting:
        thing = waiting.pop()
        if id(thing) in seen or isinstance(thing, type | ModuleType | FunctionType | str | float):
            continue
        seen[id(thing)] = thing  # Holding it keeps its id from being used again.
        if _is_trained_model(thing):
            models[id(thing)] = thing
        else:
            waiting += _members(thing)
    return [copy.deepcopy(original, dict(models)) for _ in range(count)]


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
