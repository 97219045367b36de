"""A connection to NATS that comes back by itself, on a thread and an event loop of its own."""

import asyncio
import concurrent.futures
import logging
import ssl
import threading
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, TypeVar

import nats.errors
from nats.aio.client import Client
from nats.js.api import StorageType, StreamConfig
from nats.js.errors import NotFoundError

from hypnowatch.config.nats import NatsSettings
from hypnowatch.errors import InputError
from hypnowatch.station import protocol

ERRORS = (nats.errors.Error, TimeoutError, OSError)
RETRY_S = 0.3
TIMEOUT_S = 2.0
_Result = TypeVar("_Result")
log = logging.getLogger(__name__)
logging.getLogger("nats").propagate = False
logging.getLogger("nats").addHandler(logging.NullHandler())


class Link:
    def __init__(self, settings: NatsSettings) -> None:
        self.client = Client()
        self.jetstream = self.client.jetstream(timeout=TIMEOUT_S)
        self.connections = 0
        self.failure: str | None = "not connected yet"
        self._settings, self._tls = settings, _tls(settings)
        self._loop = asyncio.new_event_loop()
        self._tasks: set[concurrent.futures.Future[Any]] = set()
        if settings.credentials and not settings.credentials.is_file():
            raise InputError(f"There is no NATS credentials file {settings.credentials}. Check the path.")

    @property
    def replicas(self) -> int:
        return self._settings.replicas or (3 if self.client._server_info.get("cluster") else 1)

    def start(self, work: Coroutine[Any, Any, None]) -> None:
        threading.Thread(target=self._loop.run_forever, name="nats", daemon=True).start()
        self.spawn(work)

    def spawn(self, work: Coroutine[Any, Any, Any]) -> None:
        def finished(future: concurrent.futures.Future[Any]) -> None:
            self._tasks.discard(future)
            if not future.cancelled() and future.exception():
                log.error("The link to NATS failed", exc_info=future.exception())

        self._tasks.add(future := self.submit(work))
        future.add_done_callback(finished)

    def submit(self, work: Coroutine[Any, Any, _Result]) -> concurrent.futures.Future[_Result]:
        """Run on the link's loop, from any thread."""
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def stop(self) -> None:
        for task in list(self._tasks):
            task.cancel()
        with suppress(Exception):
            self.submit(self.client.close()).result(0.2)

    async def connect(self) -> None:
        """Return once there is a connection, however long that takes."""
        settings = self._settings
        while not self.client.is_connected:
            try:
                await self.client.connect(
                    settings.servers,
                    user=settings.user,
                    password=settings.password.get_secret_value() if settings.password else None,
                    token=settings.token.get_secret_value() if settings.token else None,
                    user_credentials=str(settings.credentials) if settings.credentials else None,
                    tls=self._tls,
                    max_reconnect_attempts=-1,
                    reconnect_time_wait=RETRY_S,  # type: ignore[arg-type]
                    ping_interval=2,
                    max_outstanding_pings=3,
                    error_cb=self._failed,
                    reconnected_cb=self._connected,
                )
            except ERRORS as error:
                await self._failed(error)
                await asyncio.sleep(1)
        await self._connected()

    async def ensure_stream(self) -> None:
        try:
            await self.jetstream.stream_info(protocol.STREAM)
        except NotFoundError:
            await self.jetstream.add_stream(
                StreamConfig(
                    name=protocol.STREAM,
                    subjects=[f"{protocol.LOG}.>"],
                    max_age=protocol.KEEP_S,
                    storage=StorageType.FILE,
                    num_replicas=self.replicas,
                )
            )

    async def _connected(self) -> None:
        self.connections, self.failure = self.connections + 1, None
        log.info("Connected to NATS.")

    async def _failed(self, error: Exception) -> None:
        if self.client.is_connected:
            return
        refused = "authorization" in str(error).lower()
        failure = "it refuses the credentials" if refused else f"the connection failed ({type(error).__name__})"
        if failure != self.failure:
            log.warning("Cannot reach NATS: %s. Trying again.", failure)
        self.failure = failure


def _tls(settings: NatsSettings) -> ssl.SSLContext | None:
    if not (settings.tls_ca or settings.tls_certificate or any(url.startswith("tls:") for url in settings.servers)):
        return None
    try:
        context = ssl.create_default_context(cafile=settings.tls_ca)
        if settings.tls_certificate:
            context.load_cert_chain(settings.tls_certificate, settings.tls_key, lambda: "")
    except OSError as error:
        raise InputError(f"Cannot use the TLS files under [nats]: {error.strerror}. Give PEM files.") from None
    return context
