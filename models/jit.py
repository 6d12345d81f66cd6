"""Compile search loops with numba, and keep the machine code for the next run."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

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
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # numba found no writable folder
        compiled._cache = _OptionalCache(function)
    return cast(FunctionT, compiled)
