"""Compile kernels, with a cache on disk that cannot be stale and is never needed.

Numba checks only the file that holds a function, although it compiles in the functions and
constants of other files. Here the cache's files are named after all of hlik's source.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import CompileResultCacheImpl, FunctionCache

from hlik.refit.sources import HLIK, HLIK_AT_IMPORT, source_digest

# Reordered sums let loops use vector instructions; NaN and infinity keep their meaning.
# Without reference counts, passing the work arrays costs nothing.
_compile = njit(
    nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz", "arcp"}, _nrt=False
)
_UNUSABLE = (OSError, EOFError, pickle.UnpicklingError)


class _NamedAfterSource(CompileResultCacheImpl):
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{HLIK_AT_IMPORT}-{super().get_filename_base(fullname, abiflags)}"


class _Cache(FunctionCache):
    _impl_class = _NamedAfterSource

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(*_UNUSABLE):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(*_UNUSABLE):
            # After an upgrade during this process, its code is a mixture of two releases.
            if source_digest(HLIK) == HLIK_AT_IMPORT:
                super().save_overload(signature, result)
                for path in Path(self.cache_path).glob("*.nb[ci]"):
                    if not path.name.startswith(HLIK_AT_IMPORT):
                        path.unlink()


def compiled(function: Callable[..., Any]) -> Any:
    kernel = _compile(function)
    # With no folder to write to, numba refuses a cache, and each process compiles for itself.
    with suppress(RuntimeError):
        kernel._cache = _Cache(function)  # as ``cache=True`` does; numba has no hook for the class
    return kernel
