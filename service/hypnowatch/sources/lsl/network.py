"""Loads and configures liblsl. It is loaded only when LSL is used, because some computers do not have it."""

import os
import threading
from pathlib import Path
from typing import Any

from hypnowatch.errors import InputError

LOOPBACK = """\
[ports]
IPv6 = disable
PortRange = 128
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
"""
NO_LIBLSL = (
    "LSL cannot be used, because its library, liblsl, is missing or does not load on this computer. Install it with "
    "`conda install -c conda-forge liblsl`, or build it from https://github.com/sccn/liblsl, "
    "and set PYLSL_LIB to its file."
)
_QUIET = "[log]\nlevel = -3\n"
_USUAL_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")


class _Liblsl:
    """liblsl reads its configuration once, at its first use, so the configuration waits here until then."""

    def __init__(self) -> None:
        self.configuration: str | None = None
        self._pylsl: Any = None
        self._lock = threading.Lock()

    def load(self) -> Any:
        with self._lock:
            if self._pylsl is None:
                try:
                    import pylsl
                    import pylsl.util
                except (ImportError, RuntimeError, OSError, AttributeError):  # the last is a liblsl that is too old
                    raise InputError(NO_LIBLSL) from None
                if self.configuration is not None:
                    pylsl.set_config_content(self.configuration)
                self._pylsl = pylsl
            return self._pylsl


_liblsl = _Liblsl()


def load_pylsl() -> Any:
    """The ``pylsl`` module, configured. Never import it directly."""
    return _liblsl.load()


def lsl_errors() -> tuple[type[Exception], ...]:
    """What pylsl raises when a sender is gone or does not answer."""
    util = load_pylsl().util
    return util.LostError, util.TimeoutError, util.InternalError


def stay_on_this_machine() -> None:
    _liblsl.configuration = LOOPBACK + _QUIET
    load_pylsl()  # at once, so that nothing can reach liblsl before this configuration does


def use_site_configuration() -> None:
    """Use the file that liblsl would, without its log lines unless that file asks for them."""
    named = os.environ.get("LSLAPICFG")
    if named and not Path(named).is_file():
        # liblsl would only log this, and then search the whole network.
        raise InputError(f"LSLAPICFG names {named}, which is not a file. Correct it or unset it.")
    files = [Path(named)] if named else [Path(os.path.expanduser(name)) for name in _USUAL_FILES]  # noqa: PTH111
    try:
        text = next((file.read_text("utf-8-sig", errors="replace") for file in files if file.is_file()), "")
    except OSError as error:
        raise InputError(f"Cannot read the LSL configuration {error.filename}: {error.strerror}.") from None
    _liblsl.configuration = text if "[log]" in text else f"{text}\n{_QUIET}"
