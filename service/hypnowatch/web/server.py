"""Runs beds and notifiers behind uvicorn until it is told to stop."""

import asyncio
import errno
import logging
import signal
import socket
import ssl
import sys
import threading
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from hypnowatch.config.loading import Config
from hypnowatch.config.web import is_loopback
from hypnowatch.errors import InputError
from hypnowatch.live.backend import Backend
from hypnowatch.notify.dispatcher import Dispatcher
from hypnowatch.notify.recipient import AlertClaims
from hypnowatch.status import ChannelStatus
from hypnowatch.store.folder import DataFolder
from hypnowatch.web.accounts import Accounts
from hypnowatch.web.systemd import watchdog_fed

if TYPE_CHECKING:
    import uvicorn

    from hypnowatch.web.setup import FirstRun

SWITCH_INTERVAL_S = 0.0005
"""A bed lets go of the interpreter lock dozens of times a chunk. Each time, a busy thread may keep it for this long."""
log = logging.getLogger(__name__)


def run(
    backend: Backend,
    config: Config,
    terminal_statuses: Callable[[], list[ChannelStatus]],
    *,
    first_run: "FirstRun | None" = None,
    claims: AlertClaims | None = None,
    on_listening: Callable[[str], None] = lambda url: None,
) -> None:
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    # FastAPI hides this warning of its own with `catch_warnings`, which the compiler's thread can undo.
    warnings.filterwarnings("ignore", message=r".* was provided to the `Field\(\)` function")
    accounts = Accounts(DataFolder(config.data_dir))
    check_access(config, accounts)
    dispatcher = Dispatcher(config, claims)

    def outputs() -> list[ChannelStatus]:
        return [*dispatcher.statuses(backend.bus.beds()), *backend.links(), *terminal_statuses()]

    with listen(config.host, config.port) as listener:
        stopping = threading.Event()
        _on_signals(stopping.set)
        url = _url(listener, secure=config.tls_key is not None)
        log.info("The dashboard is at %s", url)
        if not is_loopback(config.host) and not config.tls_key:
            log.warning("Without TLS, passwords and health data cross the network unencrypted. Set tls_certificate.")
        try:
            backend.start(stopping.is_set)
            with dispatcher.running(backend), watchdog_fed(lambda: backend.running):
                from hypnowatch.web.app import create_app  # slow, so not before the beds record

                server = _server(create_app(backend, outputs, config, accounts, first_run), config)
                # uvicorn raises the signal again once it has stopped. That must not cut the beds' own shutdown short.
                _on_signals(lambda: setattr(server, "should_exit", True))
                if not stopping.is_set():
                    on_listening(url)
                    server.run(sockets=[listener])
        finally:
            backend.stop()


def check_access(config: Config, accounts: Accounts) -> None:
    if config.needs_login and not accounts.all():
        folder = DataFolder(config.data_dir)
        raise InputError(
            "Anywhere but on loopback the service needs a login, and none is set up. "
            f'Add one with: hypnowatch accounts --user NAME --operator --data-dir "{folder.path}"'
        )
    if config.tls_certificate:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(config.tls_certificate, config.tls_key, lambda: "")
        except OSError as error:
            raise InputError(
                f"Cannot use {config.tls_certificate} with {config.tls_key}: {error.strerror}. "
                "Give a PEM certificate and its unencrypted key."
            ) from None


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise InputError(f"Port {port} is in use. Stop what is using it, or choose another with --port.") from None
        raise InputError(f"Cannot listen on {host}, port {port}: {error}. Choose another --host or --port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # which its connections inherit
    return listener


def _on_signals(stop: Callable[[], None]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop())


def _url(listener: socket.socket, *, secure: bool) -> str:
    scheme = "https" if secure else "http"
    host, port = listener.getsockname()[:2]
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


def _server(app: Callable[..., object], config: Config) -> "uvicorn.Server":
    import uvicorn

    from hypnowatch.web import limits

    logging.getLogger("uvicorn.error").addFilter(_is_news)
    return uvicorn.Server(
        uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            lifespan="off",
            server_header=False,
            proxy_headers=config.public_url is not None,
            ssl_certfile=config.tls_certificate,
            ssl_keyfile=config.tls_key,
            limit_concurrency=limits.MAX_CONNECTIONS,
            ws="websockets-sansio",
            ws_max_size=limits.MAX_MESSAGE_BYTES,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=1,
        )
    )


def _is_news(record: logging.LogRecord) -> bool:
    """A request that is cut off because the service stops is no fault, though uvicorn logs it as one."""
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, asyncio.CancelledError) and "graceful shutdown exceeded" not in str(record.msg)
