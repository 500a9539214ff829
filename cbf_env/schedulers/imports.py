"""Importing a module for a user's scheduler, as if no other scheduler had done so before.

Python runs a module's top only once, so a seed or a mode that it sets would reach only the first.
"""

import builtins
import contextlib
import importlib
import sys
import weakref
from types import ModuleType
from typing import Any

from .process_state import ProcessState

#: The state before and after each module's first import.
_FIRST_IMPORTS: weakref.WeakKeyDictionary[ModuleType, tuple[ProcessState, ProcessState]] = (
    weakref.WeakKeyDictionary()
)


class Importer:
    """The imports of one scheduler, while it is being loaded."""

    def __init__(self) -> None:
        self._seen: set[str] = set()

    def module(self, name: str) -> ModuleType:
        if package := name.rpartition(".")[0]:
            self.module(package)
        if name not in sys.modules:
            before, module = ProcessState(), importlib.import_module(name)
            with contextlib.suppress(TypeError):  # a module may put any object in its own place
                _FIRST_IMPORTS[module] = before, ProcessState()
        elif name not in self._seen and sys.modules[name] in _FIRST_IMPORTS:
            ProcessState.repeat_change(*_FIRST_IMPORTS[sys.modules[name]])
        self._seen.add(name)
        return importlib.import_module(name)

    def statement(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        """`__import__`, for the top of a user's file."""
        if level == 0:
            module = self.module(name)
            for item in fromlist or ():
                if f"{name}.{item}" in sys.modules or not hasattr(module, item):
                    with contextlib.suppress(ModuleNotFoundError):  # Python then names the cause
                        self.module(f"{name}.{item}")
        return builtins.__import__(name, globals, locals, fromlist, level)
