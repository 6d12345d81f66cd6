"""Compile search loops with numba, and keep the machine code for the next run."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """A damaged entry or a full disk costs a compilation, never the run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def jit(function: FunctionT) -> FunctionT:
    """Compile at the first call. The compiled code releases the GIL, but cannot be interrupted.

    It is kept in the first writable one of NUMBA_CACHE_DIR, the module's `__pycache__` and the user's
    cache folder, or else nowhere. An entry is renewed only when its own file changes, so compiled
    functions must not call those of another file.
    """
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    with suppress(RuntimeError):  # numba found no writable folder
        compiled._cache = _OptionalCache(function)
    return cast(FunctionT, compiled)


def jit_inner(function: FunctionT) -> FunctionT:
    """For a function that only compiled code calls, and that allocates nothing. It compiles faster."""
    return cast(FunctionT, register_jitable(error_model="numpy", _nrt=False, no_cfunc_wrapper=True)(function))
