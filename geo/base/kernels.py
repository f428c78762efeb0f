"""The one way in which hot loops are compiled. numba itself is loaded when the first of them is called."""

import hashlib
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

from .lazy import library
from .messages import COMPILING
from .parallel import progress

numba, _runtime = library("numba"), library("numba.core.runtime")
Function = TypeVar("Function", bound=Callable[..., Any])
# "contract" allows fused multiply-add and nothing else of fast maths.
_OPTIONS = {"fastmath": {"contract"}, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_MAKING, _ON_COMPILING = threading.RLock(), list[Callable[[], None]]()


class _Kernel:
    """Stands for numba's compiled function, both to Python and to the kernels that call it."""

    def __init__(self, function: Callable[..., Any], *, cached: bool, **options: bool) -> None:
        update_wrapper(self, function)
        self.py_func, self._name, self._cached, self._options = function, function.__qualname__, cached, options
        self._compiled: Any = None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return (self._compiled or self._made())(*arguments, **keywords)

    def __reduce__(self) -> str:
        return self._name

    @property
    def _numba_type_(self) -> Any:
        return self._made()._numba_type_

    def _made(self) -> Any:
        with _MAKING:
            if self._compiled is None:
                compiled = numba.njit(**_OPTIONS, **self._options)(self.py_func)
                if self._cached:
                    _keep_on_disk(compiled)
                self._compiled = compiled
        return self._compiled


def _keep_on_disk(compiled: Any) -> None:
    # numba renews a cached function only when its own file changes, not when a kernel that it calls
    # does. The cache is filed under the qualified name, so a digest of the folder there renews them all.
    compiled.py_func.__qualname__ += "_" + _folder_digest(Path(compiled.py_func.__code__.co_filename).parent)
    with suppress(RuntimeError):  # No folder is writable: compile in every process.
        compiled.enable_caching()
    kept, usual = compiled._cache, compiled._cache.load_overload

    def load(signature: Any, context: Any) -> Any:
        """numba would first load its whole compiler, which takes longer than most commands' work."""
        try:
            _runtime.rtsys.initialize(context)
            found = kept._load_overload(signature, context)
        except (AttributeError, OSError):
            found = usual(signature, context)
        if found and tuple(found.signature.args) == tuple(signature):  # Two processes can save under one name.
            return found
        _say_compiling()
        return None

    kept.load_overload = load


@cache
def _say_compiling() -> None:
    progress(COMPILING)
    for begin in _ON_COMPILING:
        begin()


@contextmanager
def when_compiling(begin: Callable[[], None]) -> Iterator[None]:
    """Call `begin` if this process has to compile for the first time."""
    _ON_COMPILING.append(begin)
    try:
        yield
    finally:
        _ON_COMPILING.remove(begin)


@cache
def _folder_digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:10]


def kernel(function: Function) -> Function:
    """Compile with numba: cached on disk, GIL released. It may call kernels of its own folder."""
    return cast(Function, _Kernel(function, cached=True))


def inner_kernel(function: Function, *, inline: bool = False) -> Function:
    """A function that only kernels call and that creates no array. It is quicker to compile and to call."""
    return cast(Function, _Kernel(function, cached=False, no_cpython_wrapper=True, _nrt=False, forceinline=inline))


def inline_kernel(function: Function) -> Function:
    """An inner kernel that is copied into its callers, where passing it arrays would cost more than its work."""
    return inner_kernel(function, inline=True)
