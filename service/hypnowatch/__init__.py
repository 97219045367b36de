"""A real-time bedside sleep monitor. ``docs/api.md`` lists the names that programs may rely on."""

from importlib import import_module
from typing import Any

from hypnowatch.errors import InputError

__all__ = ["InputError", "SleepMonitor", "open_night"]
__version__ = "0.2.0"

_MODULES = {"SleepMonitor": "hypnowatch.analysis.sleepmonitor", "open_night": "hypnowatch.analysis.recorded"}


def __getattr__(name: str) -> Any:
    """These bring numba and SciPy along, which ``import hypnowatch`` should not wait for."""
    if name in _MODULES:
        return getattr(import_module(_MODULES[name]), name)
    raise AttributeError(f"module 'hypnowatch' has no attribute {name!r}")
