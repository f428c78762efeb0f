"""The one way in which hot loops are compiled."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from .parallel import progress

Function = TypeVar("Function", bound=Callable[..., Any])
# "contract" allows fused multiply-add and nothing else of fast maths.
_OPTIONS = {"fastmath": {"contract"}, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _folder_digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:10]


def kernel(function: Function) -> Function:
    """Compile with numba: cached on disk, GIL released. It may call kernels of its own folder."""
    # numba renews a cached function only when its own file changes, not when a kernel that it calls
    # does. The cache is filed under the qualified name, so a digest of the folder there renews them all.
    function.__qualname__ += "_" + _folder_digest(Path(function.__code__.co_filename).parent)
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # No folder is writable: compile in every process.
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inner_kernel(function: Function, *, inline: bool = False) -> Function:
    """A function that only kernels call and that creates no array. It is quicker to compile and to call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, _nrt=False, forceinline=inline, **_OPTIONS)(function))


def inline_kernel(function: Function) -> Function:
    """An inner kernel that is copied into its callers, where passing it arrays would cost more than its work."""
    return inner_kernel(function, inline=True)


def announce(function: Any) -> None:
    """Tell a first user why there is a wait, if this kernel has yet to be compiled."""
    if not _is_cached(function):
        progress("Compiling the fast routines: about half a minute, on first use only")


def _is_cached(function: Any) -> bool:
    """Whether a kernel has been compiled, in this process or an earlier one."""
    if getattr(function, "signatures", True):
        return True
    folder = function.stats.cache_path
    return bool(folder) and any(Path(folder).glob(f"*{function.py_func.__qualname__}*"))
