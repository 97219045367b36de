"""How kernels are compiled and cached.

numba builds the functions and constants that a kernel uses into its machine code, but checks only the kernel's own
file before it reuses that code. So each cache entry here is named after all the sources that the kernel can depend on.
"""

import hashlib
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Fused multiply-adds are the only fast-math option that is allowed: the others assume that there is no NaN.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_IMPORT = re.compile(r"^(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: _Function) -> _Function:
    """Compile a function with numba, keeping its signature for the type checker."""
    try:
        # numba names the cache files after the qualified name.
        function.__qualname__ += f"_{_source_digest(function.__module__)}"
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except (OSError, RuntimeError):
        # There is no source to read or nowhere to write a cache, so compile at every start.
        return cast(_Function, numba.njit(**_OPTIONS)(function))


@contextmanager
def noticing_compilation(callback: Callable[[], None]) -> Iterator[None]:
    """Call back once if a kernel is not in the cache and has to be compiled."""
    pending = [callback]

    class CompilationListener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            while pending:
                pending.pop()()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", CompilationListener()):
        yield


@cache
def _source_digest(module: str) -> str:
    """A hash of the module and of all that it imports, directly or not, from its own package or this one."""
    packages = {_package(module), _package(__name__)}
    found = set()
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in found and name in sys.modules and _package(name) in packages:
            found.add(name)
            pending += _imports(name)
    return hashlib.sha256(b"".join(_source(name) for name in sorted(found))).hexdigest()[:12]


@cache
def _imports(module: str) -> list[str]:
    """What the top level of a module imports. Some of these names may be of functions rather than modules."""
    names = []
    for origin, imported in _IMPORT.findall(_source(module).decode()):  # far quicker than parsing the module
        words = re.findall(r"[\w.]+", imported)
        if origin:
            origin = resolve_name(origin, sys.modules[module].__package__)
            names += [origin, *(f"{origin}.{word}" for word in words)]
        else:
            names += words
    return names


@cache
def _source(module: str) -> bytes:
    path = getattr(sys.modules[module], "__file__", None)
    return Path(path).read_bytes() if path else b""


def _package(module: str) -> str:
    return module.partition(".")[0]
