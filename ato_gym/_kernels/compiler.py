"""How the package's kernels are compiled and cached."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import lower_builtin, register_jitable, type_callable

from ato_gym._kernels.cache import Cache

F = TypeVar("F", bound=Callable[..., Any])

_UNCHECKED: dict[Any, Any] = {}


def _compile(function: F, **options: Any) -> F:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    with suppress(RuntimeError, OSError):  # With no source or no writable folder, it is compiled in memory each time.
        dispatcher._cache = Cache(function)
    return dispatcher


def kernel(function: F) -> F:
    """Compile a hot function that allocates nothing, which spares it all reference counting."""
    return _compile(function, _nrt=False)


def stage(function: F) -> F:
    """Like `kernel`, for a function that only kernels call. It compiles sooner, having no wrapper for Python."""
    return register_jitable(_nrt=False, error_model="numpy")(function)


def inlined(function: F) -> F:
    """Like `stage`, for a small step that is merged into its callers."""
    return register_jitable(_nrt=False, error_model="numpy", forceinline=True)(function)


def merged(function: F) -> F:
    """For a stage with one caller. Its source goes into that caller's, so the two are compiled as one."""
    return numba.njit(inline="always")(function)


def compiled(function: F) -> F:
    """Compile a function that may allocate arrays."""
    return _compile(function)


def unchecked(function: F, *examples: Any) -> F:
    """A kernel that is only ever called with the types of `examples`, and spares the time of checking them."""
    if (key := (function, kind_of(examples))) not in _UNCHECKED:
        _UNCHECKED[key] = function.compile(tuple(map(numba.typeof, examples)))  # type: ignore[attr-defined]
    return _UNCHECKED[key]


def kind_of(value: Any) -> Any:
    """What decides a value's Numba type, found much sooner."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.c_contiguous, value.flags.writeable
    return tuple(map(kind_of, value)) if isinstance(value, tuple) else getattr(value, "_numba_type_", type(value))


def _hint(attribute: str) -> Callable[[], None]:
    """A function to call first in a kernel. It gives LLVM this attribute, and does nothing at run time."""

    def hint() -> None:
        pass

    @lower_builtin(hint)
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        set.add(builder.function.attributes, attribute)  # Its own `add` knows only some of LLVM's attributes.
        return context.get_dummy_value()

    type_callable(hint)(lambda context: lambda: numba.types.none)
    return hint


# For loops over a handful of items. Otherwise each gets a vectorised version, and choosing it costs more than the loop.
short_loops = _hint("optsize")
# For loops over lanes. LLVM leaves a processor's 512-bit instructions unused unless it is asked.
wide_loops = _hint('"prefer-vector-width"="512"')
