import atexit
import os
import tempfile
from pathlib import Path

from hypnowatch.sources.lsl.network import LOOPBACK


def confine_lsl(*, ports=128):
    """Keep LSL discovery on loopback, in this process and in all that it starts."""
    handle, name = tempfile.mkstemp(suffix=".cfg", prefix="lsl-")
    os.close(handle)
    Path(name).write_text(LOOPBACK.replace("PortRange = 128", f"PortRange = {ports}") + "[log]\nlevel = -3\n")
    atexit.register(Path(name).unlink)
    os.environ["LSLAPICFG"] = name
