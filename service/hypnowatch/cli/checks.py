"""Checks before the night begins. Each returns what it found, or raises ``InputError`` with the remedy."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial

from hypnowatch.analysis.stagers import for_trial, open_model
from hypnowatch.config.loading import BedConfig, Config
from hypnowatch.config.nats import NatsSettings
from hypnowatch.core.monitor import Monitor, warm_up
from hypnowatch.core.signals import listing
from hypnowatch.errors import InputError
from hypnowatch.notify.dispatcher import Dispatcher
from hypnowatch.notify.notifier import check_bed_names
from hypnowatch.sources.opening import open_source
from hypnowatch.store.folder import DataFolder
from hypnowatch.web.accounts import Accounts
from hypnowatch.web.server import check_access, listen

NIGHT_GB = 0.5
FIND_S = 8.0
FIND_BOARD_S = 30.0
"""A Bluetooth search and connection can take this long."""
LISTEN_S = 5.0
"""Of signal: long enough for the contact check."""


def checks(config: Config, *, send: bool) -> Iterator[tuple[str, Callable[[], str]]]:
    yield "Web service", partial(_web, config)
    yield "Disk", partial(_disk, config)
    for bed in config.beds:
        yield bed.bed_name, partial(_bed, bed)
    if config.notify or config.heartbeat:
        yield "Notifiers", partial(_notifiers, config, send=send)
    if config.nats:
        yield "NATS", partial(_nats, config.nats)


def _web(config: Config) -> str:
    check_access(config, Accounts(DataFolder(config.data_dir)))
    listen(config.host, config.port).close()
    access = "needs a login" if config.needs_login else "is on loopback without a login"
    return f"port {config.port} is free, and it {access}"


def _disk(config: Config) -> str:
    folder = DataFolder(config.data_dir)
    try:
        with tempfile.TemporaryFile(dir=folder.prepare(), buffering=0) as probe:
            probe.write(bytes(4096))
    except OSError as error:
        raise InputError(f"Cannot record in {folder.path}: {error.strerror}. Give another --data-dir.") from None
    free_gb = folder.free_bytes() / 1e9
    needed_gb = config.nights.min_free_gb + NIGHT_GB * len(config.beds)
    if free_gb < needed_gb:
        raise InputError(f"{folder.path} has {free_gb:.1f} GB free. Free {needed_gb:.1f} GB for tonight.")
    return f"{free_gb:.1f} GB free in {folder.path}"


def _bed(bed: BedConfig) -> str:
    stager = for_trial(open_model(bed.stager).stager())
    warm_up(bed, stager)
    monitor = Monitor(bed, stager=stager)
    notices: list[str] = []
    with closing(open_source(bed, notices.append)) as source:
        started_s = time.monotonic()
        find_s = FIND_BOARD_S if bed.brainflow else FIND_S
        allowed_s = find_s
        while monitor.t < LISTEN_S and time.monotonic() - started_s < allowed_s:
            if chunk := source.read(timeout_s=0.2):
                monitor.feed(chunk)
                allowed_s = find_s + LISTEN_S
        if monitor.path is None:
            raise InputError(source.trouble or "No samples arrive. Start the amplifier's recording.")
    if bad := [f"{label}: {state}" for label, state in monitor.lead_states().items() if state != "ok"]:
        raise InputError(f"Check these electrodes: {listing(bad)}.")
    return " ".join([f"{len(monitor.lead_states())} good leads at {monitor.path.layout.rate_hz:g} Hz.", *notices])


def _notifiers(config: Config, *, send: bool) -> str:
    check_bed_names(config, [bed.bed_name for bed in config.beds])
    dispatcher = Dispatcher(config)
    if not send:
        return "their settings are valid; nothing was sent"
    if failed := [f"{status.name}: {status.failure}" for status in dispatcher.test() if status.failure]:
        raise InputError(f"{'; '.join(failed)}. Check the address and the network.")
    return "a test alert went through each"


def _nats(settings: NatsSettings) -> str:
    from hypnowatch.station.link import ERRORS, Link

    link = Link(settings)
    link.start()
    try:
        deadline_s = time.monotonic() + FIND_S
        while link.failure and time.monotonic() < deadline_s:
            time.sleep(0.1)
        if link.failure:
            raise InputError(f"Cannot reach it: {link.failure}. Check [nats] in the configuration.")
        link.submit(link.jetstream.account_info()).result()
    except ERRORS as error:
        remedy = "Check that nats-server runs with -js, and the user's permissions."
        raise InputError(f"Connected, but {link.jetstream_failure(error)}. {remedy}") from None
    finally:
        link.stop()
    return "JetStream answers"
