"""Loops that numba compiles. It is imported at the first call, so a project that needs none does not wait."""

import functools
import hashlib
import inspect
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_COMMON = {"nogil": True, "error_model": "numpy"}
# Counting the references to arrays takes longer than the work on one slice.
# No fastmath: a loop then sums in an order that depends on where its arrays lie, so equal inputs give unequal results.
_IN_PLACE = {"_nrt": False, "no_cfunc_wrapper": True}

_waiting: list[tuple[Any, dict[str, Any]]] = []
_formulas: dict[Any, bool] = {}  # whether numba knows it yet
_lock = threading.Lock()


def compiled(kernel: Kernel) -> Kernel:
    """Mark a function for numba. It may call any `formula`, and the marked functions of its own module."""
    return _at_first_call(kernel, _COMMON)


def in_place(kernel: Kernel) -> Kernel:
    """As `compiled`, for a function that makes no array, but fills those that it is given. It is quicker."""
    return _at_first_call(kernel, _COMMON | _IN_PLACE)


def formula(function: Kernel) -> Kernel:
    """Let compiled functions call this one, which must make no array there. Called from Python, it stays Python."""
    _formulas[function] = False
    return function


def _at_first_call(kernel: Kernel, options: dict[str, Any]) -> Kernel:
    _waiting.append((kernel, options))

    @functools.wraps(kernel)
    def first_call(*arguments: Any) -> Any:
        _hand_to_numba()
        return kernel.__globals__[kernel.__name__](*arguments)

    return cast(Kernel, first_call)


def _hand_to_numba() -> None:
    import numba.extending

    with _lock:
        for function in [function for function, is_known in _formulas.items() if not is_known]:
            numba.extending.register_jitable(forceinline=True, **_COMMON, **_IN_PLACE)(function)
            _formulas[function] = True
        while _waiting:
            kernel, options = _waiting.pop()
            # numba sees a change in the kernel's own file only, and keeps its code under this name.
            if sources := sorted(_formula_files(kernel) - {inspect.getfile(kernel)}):
                text = b"".join(Path(source).read_bytes() for source in sources)
                kernel.__qualname__ += "_" + hashlib.sha256(text).hexdigest()[:8]
            try:
                dispatcher = numba.njit(kernel, cache=True, **options)
            except RuntimeError:  # no folder for the cache can be written to
                dispatcher = numba.njit(kernel, **options)
            kernel.__globals__[kernel.__name__] = dispatcher


def _formula_files(function: Any) -> set[str]:
    named = (function.__globals__.get(name) for name in function.__code__.co_names)
    called = [other for other in named if inspect.isfunction(other) and other in _formulas and other is not function]
    return {inspect.getfile(other) for other in called}.union(*map(_formula_files, called))
