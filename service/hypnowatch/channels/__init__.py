"""From what a stream or a file says of its channels to their roles, their derivations and their scale in microvolts."""

from hypnowatch.channels.declared import Declared, uv_per_unit
from hypnowatch.channels.detector import ChannelDetector, gauged
from hypnowatch.channels.interpretation import Interpretation, interpret
from hypnowatch.channels.montage import Montage, Override
from hypnowatch.channels.roles import guess_role

__all__ = [
    "ChannelDetector",
    "Declared",
    "Interpretation",
    "Montage",
    "Override",
    "gauged",
    "guess_role",
    "interpret",
    "uv_per_unit",
]
