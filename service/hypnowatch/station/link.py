"""A connection to NATS that restores itself, on a thread and an event loop of its own."""

import asyncio
import concurrent.futures
import logging
import ssl
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription
from nats.js.api import StorageType, StreamConfig
from nats.js.errors import APIError, NotFoundError

from hypnowatch.config.nats import NatsSettings
from hypnowatch.errors import InputError
from hypnowatch.station import protocol

ERRORS = (nats.errors.Error, TimeoutError, OSError)
RETRY_S = 0.3
TIMEOUT_S = 2.0
RENEW_AFTER_S = 15.0
"""A client that has not reconnected by itself within this time is replaced."""
_Result = TypeVar("_Result")
Receiver = Callable[[Msg], Awaitable[None]]
log = logging.getLogger(__name__)
logging.getLogger("nats").propagate = False
logging.getLogger("nats").addHandler(logging.NullHandler())


class Link:
    """The NATS client reconnects after a network fault, but closes for good after most errors from the server.

    The link then makes a new one and subscribes again. So read ``client`` and ``jetstream`` at each use.
    """

    def __init__(self, settings: NatsSettings) -> None:
        if settings.credentials and not settings.credentials.is_file():
            raise InputError(f"There is no NATS credentials file {settings.credentials}. Check the path.")
        self.client = Client()
        self.jetstream = self.client.jetstream(timeout=TIMEOUT_S)
        self.connections = 0
        self.failure: str | None = "not connected yet"
        self._settings = settings
        self._tls = _tls(settings)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run_loop, name="nats", daemon=True)
        self._tasks: set[concurrent.futures.Future[Any]] = set()
        self._ever_connected = asyncio.Event()
        self._receivers: dict[str, Receiver] = {}
        self._subscriptions: dict[str, Subscription] = {}
        self._denied_at_s: float | None = None

    @property
    def replicas(self) -> int:
        return self._settings.replicas or (3 if self.client._server_info.get("cluster") else 1)

    def start(self) -> None:
        self._thread.start()
        self.spawn(self._stay_connected())

    def stop(self) -> None:
        if self._thread.is_alive():
            with suppress(Exception):
                self.submit(self._close()).result(0.3)
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join(0.2)

    def spawn(self, work: Coroutine[Any, Any, Any]) -> None:
        """Run on the link's loop, and log a failure."""

        def finished(future: concurrent.futures.Future[Any]) -> None:
            self._tasks.discard(future)
            if not future.cancelled() and future.exception():
                log.error("The link to NATS failed", exc_info=future.exception())

        future = self.submit(work)
        self._tasks.add(future)
        future.add_done_callback(finished)

    def submit(self, work: Coroutine[Any, Any, _Result]) -> concurrent.futures.Future[_Result]:
        """Run on the link's loop, from any thread."""
        if self._loop.is_closed():
            work.close()
            raise nats.errors.ConnectionClosedError
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    async def first_connection(self) -> None:
        """Return once there has been a connection, however long that takes."""
        await self._ever_connected.wait()

    @asynccontextmanager
    async def subscribed(self, subject: str, receiver: Receiver) -> AsyncIterator[None]:
        """The subscription outlasts a change of client."""
        self._receivers[subject] = receiver
        try:
            if self.connections:
                with suppress(*ERRORS):
                    self._subscriptions[subject] = await self.client.subscribe(subject, cb=receiver)
            yield
        finally:
            del self._receivers[subject]
            if subscription := self._subscriptions.pop(subject, None):
                with suppress(*ERRORS):
                    await subscription.unsubscribe()

    async def publish_in_pieces(self, subject: str, content: bytes) -> None:
        """For content that can be over the server's limit. ``protocol.Reassembler`` joins the pieces."""
        for piece, headers in protocol.pieces(content, self.client.max_payload):
            await self.client.publish(subject, piece, headers=headers)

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

    def jetstream_failure(self, error: Exception) -> str:
        """Why a request to JetStream failed. It is not blamed for a fault of the connection."""
        if not self.client.is_connected:
            return self.failure or "the connection was lost"
        if self._denied_at_s is not None and time.monotonic() - self._denied_at_s < 2 * TIMEOUT_S:
            return "it does not permit this user the subjects that hypnowatch needs"
        if isinstance(error, APIError) and error.description:
            return f"JetStream says: {error.description}"
        return "JetStream does not answer"

    def _run_loop(self) -> None:
        self._loop.run_forever()
        self._loop.close()

    async def _close(self) -> None:
        with suppress(Exception):
            await asyncio.wait_for(self.client.close(), 0.1)
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)

    async def _stay_connected(self) -> None:
        while True:
            client = Client()
            try:
                await self._connect(client)
                await self._adopt(client)
                await self._while_usable(client)
            except Exception as error:
                self._failed(error)
            finally:
                with suppress(Exception):
                    await asyncio.wait_for(client.close(), TIMEOUT_S)
            await asyncio.sleep(RETRY_S)

    async def _connect(self, client: Client) -> None:
        async def on_error(error: Exception) -> None:
            if not client.is_connected:
                self._failed(error)
            elif "permissions violation" in str(error).lower():
                self._denied_at_s = time.monotonic()

        async def on_reconnected() -> None:
            self._connected()

        settings = self._settings
        await client.connect(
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
            error_cb=on_error,
            reconnected_cb=on_reconnected,
        )

    async def _adopt(self, client: Client) -> None:
        self.client = client
        self.jetstream = client.jetstream(timeout=TIMEOUT_S)
        receivers = self._receivers.copy()
        self._connected()
        for subject, receiver in receivers.items():
            self._subscriptions[subject] = await client.subscribe(subject, cb=receiver)

    async def _while_usable(self, client: Client) -> None:
        connected_s = time.monotonic()
        while not client.is_closed and time.monotonic() - connected_s < RENEW_AFTER_S:
            if client.is_connected:
                connected_s = time.monotonic()
            await asyncio.sleep(RETRY_S)
        if client.is_closed:
            self._failed(client.last_error or nats.errors.ConnectionClosedError())

    def _connected(self) -> None:
        self.connections += 1
        self.failure = None
        self._ever_connected.set()
        log.info("Connected to NATS.")

    def _failed(self, error: Exception) -> None:
        failure = _connection_failure(error)
        if failure != self.failure:
            log.warning("Cannot reach NATS: %s. Trying again.", failure)
        self.failure = failure


def _connection_failure(error: Exception) -> str:
    """In our own words, since the error's may quote an address with its password."""
    text = str(error).lower()
    if "authorization" in text or "authentication" in text:
        return "it refuses the credentials"
    if "maximum" in text:
        return "it has reached one of its limits, such as max_connections"
    if isinstance(error, ssl.SSLCertVerificationError):
        return "its certificate is not trusted"
    return f"the connection failed ({type(error).__name__})"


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
