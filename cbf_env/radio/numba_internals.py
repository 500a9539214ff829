"""The only file that uses numba's private names. If one goes missing, runs only get slower.

They shorten compiling, and they keep compiled kernels between runs.
"""

import contextlib
import functools
import gc
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numba

from .. import cache


@functools.cache
def _build_digest() -> str:
    """Of all kernels' source, since a kernel inlines functions from other files, and the tools."""
    source = cache.source_digest(Path(__file__).parent.glob("*.py"))
    return cache.digest(source, sys.version, numba.__version__, llvmlite.__version__)


@functools.cache
def _say_once_that_it_compiles() -> None:
    print(
        "cbf-env: compiling the numba kernels, about 10 s. "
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


@contextlib.contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Compiling makes millions of objects, and would spend a tenth of its time collecting them."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], 100_000), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def optimised_by(optimise: Callable[[Any], None]) -> dict[str, Any]:
    """Options of `numba.njit` with which `optimise(library)` replaces numba's passes of LLVM."""
    try:
        from numba.core.codegen import JITCodeLibrary
        from numba.core.compiler import Compiler
    except ImportError:
        return {}

    class Library(JITCodeLibrary):  # type: ignore[misc]
        def _optimize_final_module(self) -> None:
            try:
                optimise(self)
            except (AttributeError, TypeError):
                super()._optimize_final_module()

    class Pipeline(Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            with contextlib.suppress(AttributeError, TypeError):
                library = Library(self.state.targetctx.codegen(), function.__qualname__)
                library.enable_object_caching()
                self.state.library = library
            with _collecting_seldom():
                return super().compile_extra(function)

    return {"pipeline_class": Pipeline}


def leave_to_callers(library: Any) -> None:
    """Neither optimise a function nor make machine code of it, since each caller gets a copy.

    Otherwise numba does both again for every level of calls between it and a kernel.
    """
    assert library._shared_module is None  # In a numba without it, this raises AttributeError.
    defined = [each for each in library._final_module.functions if not each.is_declaration]
    for function in defined:
        function.linkage = "linkonce_odr"
    library._shared_module = library._final_module.clone()
    for function in defined:
        function.linkage = "available_externally"


def optimise_without_unrolling(library: Any) -> None:
    """Run LLVM's usual passes once, and let them make no copies of a loop's body."""
    options = llvm.create_pipeline_tuning_options(2)
    options.loop_unrolling = options.loop_interleaving = False
    options.loop_vectorization = True
    builder = llvm.create_pass_builder(library._codegen._tm, options)
    passes = builder.getModulePassManager()
    passes.add_refprune_pass()
    passes.run(library._final_module, builder)


def keep_between_runs(compiled: Any) -> None:
    compiled._cache = _KernelCache(f"{compiled.__module__}.{compiled.__qualname__}")


class _KernelCache:
    """One file per kernel, signature and processor type."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _place(self, signature: Any, context: Any) -> tuple[str, str]:
        folder = cache.digest(_build_digest(), context.codegen().magic_tuple())
        return f"kernels-{folder}", f"{self._name}-{cache.digest(str(signature))}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            from numba.core.compiler import CompileResult

            context.refresh()
            if content := cache.recall(*self._place(signature, context)):
                return CompileResult._rebuild(context, *pickle.loads(content))
        _say_once_that_it_compiles()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            from numba.core.serialize import dumps

            cache.keep(*self._place(signature, result.target_context), dumps(result._reduce()))
