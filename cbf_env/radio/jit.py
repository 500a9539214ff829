"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from ..errors import InputError
from .numba_internals import (
    keep_between_runs,
    leave_to_callers,
    optimise_without_unrolling,
    optimised_by,
    supported,
)

F = TypeVar("F", bound=Callable[..., Any])

# The rewrites take time, and serve array expressions and sliced tuples, which no kernel has.
_OPTIONS = {"error_model": "numpy"} | supported({"no_cfunc_wrapper": True, "no_rewrites": True})
_INNER = _OPTIONS | supported({"no_cpython_wrapper": True}) | optimised_by(leave_to_callers)


def _refuse_to_run(*arguments: object, **options: object) -> None:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but the simulator's kernels run only when compiled. Unset it. "
        "To debug a numba function of your own, call its py_func."
    )


def kernel(function: F, **options: Any) -> F:
    """Compile an entry point. It is serial, to survive a fork, and releases the GIL."""
    if numba.config.DISABLE_JIT:
        return cast(F, _refuse_to_run)
    compiled = numba.njit(function, nogil=True, **_OPTIONS, **options)
    keep_between_runs(compiled)
    return cast(F, compiled)


def large_kernel(function: F) -> F:
    """A kernel for any B and Nt. Unrolling its many short loops would only slow compiling."""
    return kernel(function, **optimised_by(optimise_without_unrolling))


def bound(compiled: F) -> F:
    """A kernel that is only ever given one set of types, called without numba's dispatch.

    That takes as long for a `Generator` as drawing ten slots.
    """
    if numba.config.DISABLE_JIT:
        return compiled
    code: list[F] = []

    def call(*arguments: object) -> Any:
        if not code:
            code.append(compiled.compile(tuple(map(numba.typeof, arguments))))  # type: ignore[attr-defined]
        return code[0](*arguments)

    return cast(F, call)


def helper(function: F) -> F:
    """Compile a function that only compiled code calls, and that allocates nothing.

    Without numba's runtime (`_nrt`), array views cost no atomic reference counting, which
    would otherwise outweigh the arithmetic in the inner loops.
    """
    options = _INNER | supported({"forceinline": True, "_nrt": False})
    return cast(F, numba.njit(function, **options))


def allocator(function: F) -> F:
    """Compile a function that allocates arrays for a kernel."""
    return cast(F, numba.njit(function, **_INNER))
