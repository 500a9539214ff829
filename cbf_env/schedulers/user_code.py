"""Running a user's file or module, as if no other scheduler had been loaded before."""

import builtins
import contextlib
import hashlib
import importlib
import sys
import weakref
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

from .process_state import ProcessState

#: The state before and after each module's first import.
_FIRST_IMPORTS: weakref.WeakKeyDictionary[ModuleType, tuple[ProcessState, ProcessState]] = (
    weakref.WeakKeyDictionary()
)


class Importer:
    """The imports of one scheduler, while it is being loaded.

    Python runs a module's top only once, so a seed that it sets would reach only the first to ask.
    """

    def __init__(self) -> None:
        self._seen: set[str] = set()

    def module(self, name: str) -> ModuleType:
        if package := name.rpartition(".")[0]:
            self.module(package)
        if name not in sys.modules:
            before, module = ProcessState(), importlib.import_module(name)
            with contextlib.suppress(TypeError):  # A module may replace itself by any object.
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
                    with contextlib.suppress(ModuleNotFoundError):  # Python names the cause below.
                        self.module(f"{name}.{item}")
        return builtins.__import__(name, globals, locals, fromlist, level)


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
        sys.path.append(str(path.parent))  # Functions may import their neighbours later.
        del sys.modules[module.__name__]
        for name in sorted(set(sys.modules) - before):
            file = Path(getattr(sys.modules[name], "__file__", None) or "")
            place = path.parent.joinpath(*name.split("."))
            # A file at the top of a checkout has this package for a neighbour.
            is_ours = name.partition(".")[0] == "cbf_env"
            if file in (place.with_suffix(".py"), place / "__init__.py") and not is_ours:
                neighbours.append(file)
                del sys.modules[name]
    return module, digest_of([path, *neighbours])
