"""The only file that uses numba's private names. If one goes missing, runs only get slower.

They keep compiled kernels between runs, in the user's cache folder and never in the package.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
import platformdirs

from ..storage import write_file


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def _build_digest() -> str:
    """Of all kernels' source, since a kernel inlines functions from other files, and the tools."""
    source = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    return _digest(source, sys.version, numba.__version__, llvmlite.__version__)


@functools.cache
def _say_once_that_it_compiles() -> None:
    print(
        "cbf-env: compiling the numba kernels, about 20 s. "
        "Later runs reuse them if a cache folder is writable.",
        file=sys.stderr,
        flush=True,
    )


def supported(options: dict[str, Any]) -> dict[str, Any]:
    """Those of these undocumented options of `numba.njit` that this numba knows."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def keep_between_runs(compiled: Any) -> None:
    compiled._cache = _KernelCache(f"{compiled.__module__}.{compiled.__qualname__}")


class _KernelCache:
    """One file per kernel, signature and processor type, which starts with its own checksum.

    Whatever is wrong with a file or with the folder, the kernel is only compiled again.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def _path(self, signature: Any, context: Any) -> Path:
        root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("cbf-env")
        folder = _digest(_build_digest(), context.codegen().magic_tuple())
        return Path(root, f"kernels-{folder}", f"{self._name}-{_digest(str(signature))}.nbc")

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            from numba.core.compiler import CompileResult

            context.refresh()
            content = self._path(signature, context).read_bytes()
            if content[:32] == hashlib.sha256(content[32:]).digest():
                return CompileResult._rebuild(context, *pickle.loads(content[32:]))
        _say_once_that_it_compiles()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            from numba.core.serialize import dumps

            content = dumps(result._reduce())
            path = self._path(signature, result.target_context)
            write_file(path, hashlib.sha256(content).digest() + content)
