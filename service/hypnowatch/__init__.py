"""A real-time bedside sleep monitor. ``docs/api.md`` lists the names that programs may rely on."""

from hypnowatch.errors import InputError

__all__ = ["InputError"]
__version__ = "0.1.0"
