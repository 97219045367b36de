"""Configures liblsl. It reads its configuration once, at its first use, so these come before any other LSL call."""

import os
from pathlib import Path

import pylsl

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
_QUIET = "[log]\nlevel = -3\n"
_USUAL_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")


def stay_on_this_machine() -> None:
    pylsl.set_config_content(LOOPBACK + _QUIET)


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
    pylsl.set_config_content(text if "[log]" in text else f"{text}\n{_QUIET}")
