# The names that __init__.py imports only when they are used.
from hypnowatch.analysis.recorded import open_night
from hypnowatch.analysis.sleepmonitor import SleepMonitor
from hypnowatch.errors import InputError

__all__ = ["InputError", "SleepMonitor", "open_night"]
__version__: str
