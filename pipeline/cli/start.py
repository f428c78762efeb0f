"""What makes a command start sooner. It suits a process that is Perilmap's own, and so is not done in a user's."""

import atexit
import gc
import os
import sys
import threading
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Libraries that we need import these whether or not they use them.
_SELDOM_USED = ("geopandas", "numpy.f2py", "numpy.testing", "scipy.fftpack")
_SWAPPING = threading.Lock()


def start_quickly() -> None:
    gc.set_threshold(500_000)  # Imports make many objects and no garbage.
    atexit.register(gc.freeze)  # Python would spend half a second collecting what the system frees anyway.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # Arrow's own keeps what NumPy could reuse.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "12")  # Idle threads would spin on a core that has other work.
    sys.meta_path.insert(0, _Deferring(set(_SELDOM_USED) - sys.modules.keys()))


class _Deferring:
    """Answers the first import of each name with a stand-in, which loads the real module once it is used."""

    def __init__(self, names: set[str]) -> None:
        self._names = names

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self._names else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        self._names.discard(spec.name)
        return _StandIn(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        module._ready = True  # type: ignore[attr-defined]


class _StandIn(ModuleType):
    _ready = False

    def __getattr__(self, name: str) -> Any:
        if not self._ready or (name.startswith("__") and name not in ("__path__", "__all__", "__version__")):
            raise AttributeError(name)
        with _SWAPPING:
            if sys.modules.get(self.__name__) is self:
                del sys.modules[self.__name__]
        real = import_module(self.__name__)
        vars(self).update(vars(real))
        return getattr(real, name)
