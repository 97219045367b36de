"""Runs the ward behind uvicorn until it is told to stop."""

import errno
import logging
import signal
import socket
from collections.abc import Callable

import uvicorn

from hypnowatch.config import Config
from hypnowatch.errors import InputError
from hypnowatch.ward import Ward
from hypnowatch.web.app import create_app

log = logging.getLogger(__name__)


def run(config: Config, *, on_listening: Callable[[str], None] = lambda url: None) -> None:
    with _listen(config.host, config.port) as listener:
        ward = Ward(config)
        server = uvicorn.Server(
            uvicorn.Config(
                create_app(ward),
                log_config=None,
                access_log=False,
                lifespan="off",
                ws="websockets-sansio",
                ws_per_message_deflate=False,
                timeout_graceful_shutdown=1,
            )
        )
        # uvicorn raises the signal again once it has stopped. That must not cut the ward's own shutdown short.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: setattr(server, "should_exit", True))
        host, port = listener.getsockname()[:2]
        url = f"http://{f'[{host}]' if ':' in host else host}:{port}"
        log.info("The dashboard is at %s", url)
        ward.start()
        try:
            on_listening(url)
            server.run(sockets=[listener])
        finally:
            ward.stop()


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise InputError(f"Port {port} is in use. Stop what is using it, or choose another with --port.") from None
        raise InputError(f"Cannot listen on {host}, port {port}: {error}. Choose another --host or --port.") from None
