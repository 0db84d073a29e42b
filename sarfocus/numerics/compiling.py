"""Numba compilation, with a disk cache whose failure costs time and nothing else."""

import contextlib
import functools
import pickle
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, codegen, serialize

Function = TypeVar("Function", bound=Callable[..., Any])

# LLVM's fast-math flags, without the one that regroups sums. Freshly compiled and cached code may
# still differ in the last bit.
FAST_MATH = ("afn", "arcp", "contract", "ninf", "nnan", "nsz")

# Pass these to compiled functions in place of 0, True and False. Numba would compile a copy of the
# function for each plain literal.
ZERO, YES, NO = cast(int, np.int64(0)), cast(bool, np.True_), cast(bool, np.False_)

# Kernels release the GIL and run on plain threads. Numba's own threading layers abort when two
# threads call in, or after a fork, and both happen under Dask.
# They may not allocate arrays. Without allocation there is no reference counting, whose atomic
# updates would otherwise surround every slice and every call that passes an array.
_OPTIONS = {"nogil": True, "_nrt": False, "fastmath": set(FAST_MATH), "error_model": "numpy"}
_HELPER_OPTIONS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_ROOT = Path(__file__).parents[1]


def processor_features() -> str:
    """Return the features compiled for, such as "+avx2,-avx512f". NUMBA_CPU_FEATURES sets them."""
    given = numba.config.CPU_FEATURES
    return str(codegen.get_host_cpu_features() if given is None else given)


def compiled(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk where possible."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, OSError, AttributeError):  # no folder is writable
        dispatcher._cache = _ForgivingCache(function)
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    # Unless it is stated, a function takes `forceinline` from its caller.
    return cast(Function, numba.njit(**_OPTIONS, **_HELPER_OPTIONS, forceinline=False)(function))


def inlined(function: Function) -> Function:
    """Compile a `helper` that is merged into its callers, so that its values stay in registers."""
    return cast(Function, numba.njit(**_OPTIONS, **_HELPER_OPTIONS, forceinline=True)(function))


@functools.cache
def _source_checksum(folder: Path) -> int:
    """Return a checksum of a package's modules, and of this one, which compiles them."""
    paths = [Path(__file__), *sorted(folder.rglob("*.py"))]
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))


class _CheckedResult(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Machine code stored with a checksum, because loading damaged code crashes the process."""

    def reduce(self, result: Any) -> tuple[int, bytes]:
        payload = serialize.dumps(super().reduce(result))
        return zlib.crc32(payload), payload

    def rebuild(self, context: Any, stored: tuple[int, bytes]) -> Any:
        checksum, payload = stored
        if zlib.crc32(payload) != checksum:
            return None
        return super().rebuild(context, pickle.loads(payload))


class _ForgivingCache(caching.FunctionCache):  # type: ignore[misc]
    """A cache on disk that compiles afresh if it cannot be read, and is silent if not written."""

    _impl_class = _CheckedResult

    def _index_key(self, signature: Any, generator: Any) -> Any:
        # Numba watches only the function's own file, but kernels call helpers, and take
        # constants, from the rest of their package.
        path = Path(self._py_func.__code__.co_filename)
        folder = next((up for up in path.parents if up.parent == _ROOT), path.parent)
        return super()._index_key(signature, generator), _source_checksum(folder)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # The usual way first loads all of Numba's compiler, which takes a third of a second.
            return self._load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise almost anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, result)
