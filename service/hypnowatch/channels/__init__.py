"""What each channel of a stream or a file is: its role or sensor, its scale, and the derivations formed from it.

``interpret`` decides from what the source declares, and ``ChannelDetector`` checks that against the first samples.
"""

from hypnowatch.channels.declared import Declared, uv_per_unit
from hypnowatch.channels.detector import ChannelDetector, MastoidMemory, detect_channels
from hypnowatch.channels.interpretation import Interpretation, interpret
from hypnowatch.channels.montage import Montage, Override
from hypnowatch.channels.roles import guess_role
from hypnowatch.channels.sensors import sensor_of

__all__ = [
    "ChannelDetector",
    "Declared",
    "Interpretation",
    "MastoidMemory",
    "Montage",
    "Override",
    "detect_channels",
    "guess_role",
    "interpret",
    "sensor_of",
    "uv_per_unit",
]
