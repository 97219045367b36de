"""A client for a running service.

for alarm in Client("http://127.0.0.1:8750").alarms("Bed 1"):
    print(alarm.state, alarm.message)
"""

import json
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from http.client import HTTPException
from itertools import chain
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from websockets.exceptions import ConnectionClosed, WebSocketException
from websockets.frames import CloseCode
from websockets.sync.client import ClientConnection, connect

from hypnowatch.errors import InputError
from hypnowatch.events import AlarmEvent, Event, OpenAlarmsEvent, parse_event
from hypnowatch.status import BedStatus, SignalFrame

__all__ = ["Client"]

_TIMEOUT_S = 5.0
_RETRY_S = 0.5


class Client:
    def __init__(
        self, url: str, *, token: str | None = None, on_connection: Callable[[bool], None] = lambda connected: None
    ) -> None:
        """``on_connection`` hears when a subscription gains or loses the service."""
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            scheme = {"ws": "http", "wss": "https"}.get(parts.scheme, parts.scheme)
            valid = scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid:
            raise InputError(f"{url!r} is not the address of a service. Give one like http://127.0.0.1:8750.")
        self._api = f"{scheme}://{parts.netloc}{parts.path.partition('/api/v1')[0].rstrip('/')}/api/v1"
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._on_connection = on_connection

    def beds(self) -> list[BedStatus]:
        return [BedStatus.model_validate(bed) for bed in self._request("GET", "/beds")]

    def acknowledge(self, alarm_id: str) -> None:
        self._request("POST", f"/alarms/{quote(alarm_id, safe='')}/acknowledge")

    def note(self, bed: str, text: str) -> None:
        """Add a note to the bed's night, as staff do."""
        self._act(bed, action="note", text=text)

    def mark(self, bed: str, text: str) -> None:
        """Add a ``marker`` event, timed when it arrives. To time one to the sample, send it over LSL."""
        self._act(bed, action="marker", text=text)

    def signal(self, bed: str, *, all_channels: bool = False) -> Iterator[SignalFrame]:
        """Follow a bed's traces for ever. A broken connection is made again; ``t`` shows what was missed."""
        channels = "all" if all_channels else "leads"
        url = f"ws{self._api.removeprefix('http')}/beds/{quote(bed, safe='')}/signal?channels={channels}"
        while True:
            with self._until_lost(), self._connect(url) as socket:
                yield from map(SignalFrame.model_validate_json, socket)
            time.sleep(_RETRY_S)

    def alarms(self, bed: str | None = None) -> Iterator[AlarmEvent]:
        """The open alarms of one bed or of all, and then every change to an alarm, for ever."""
        return (event for event in self.events(bed, types=["alarm"]) if isinstance(event, AlarmEvent))

    def events(self, bed: str | None = None, *, types: Iterable[str] = ()) -> Iterator[Event]:
        """Follow events for ever. A broken connection is made again, with no gap and no repeat."""
        wanted = {name.strip() for names in types for name in names.split(",")} - {""}
        filters = {"bed": bed, "types": ",".join(sorted(wanted | {"open_alarms"})) if wanted else None, "resume": 1}
        query = urlencode({name: value for name, value in filters.items() if value})
        url = f"ws{self._api.removeprefix('http')}/events?{query}"
        places: dict[str, tuple[str, int]] = {}
        open_alarms = OpenAlarms()
        connected: bool | None = None
        while True:
            with self._until_lost():
                beds = [status for status in self.beds() if bed in (None, status.name)]
                with self._connect(url) as socket:
                    # For a bed that is new to us, its status gives the open alarms and the place that they are at.
                    new = [status for status in beds if status.name not in places]
                    new_places = {status.name: (status.night, status.seq) for status in new}
                    socket.send(json.dumps(places | new_places))
                    places |= new_places
                    connected = True
                    self._on_connection(True)
                    alarms = [alarm for status in new for alarm in status.alarms if alarm.bed == status.name]
                    for event in chain(alarms, _received(socket, places)):
                        yield from (e for e in open_alarms.follow(event) if not wanted or e.type in wanted)
            if connected is not False:
                connected = False
                self._on_connection(False)
            time.sleep(_RETRY_S)

    @contextmanager
    def _until_lost(self) -> Iterator[None]:
        """A broken connection ends the block quietly. A refusal is an error."""
        try:
            yield
        except ConnectionClosed as closed:
            if closed.rcvd and closed.rcvd.code == CloseCode.POLICY_VIOLATION:
                raise InputError(closed.rcvd.reason) from None
        except (OSError, HTTPException, WebSocketException):
            pass

    def _act(self, bed: str, **action: str) -> None:
        self._request("POST", f"/beds/{quote(bed, safe='')}/actions", action)

    def _connect(self, url: str) -> ClientConnection:
        return connect(
            url,
            additional_headers=self._headers,
            proxy=None,
            max_size=None,
            open_timeout=_TIMEOUT_S,
            close_timeout=_RETRY_S,
            ping_interval=_TIMEOUT_S,
            ping_timeout=_TIMEOUT_S,
        )

    def _request(self, method: str, path: str, body: object = None) -> Any:
        request = urllib.request.Request(self._api + path, method=method, headers=self._headers)
        if body is not None:
            request.data = json.dumps(body).encode()
            request.add_header("Content-Type", "application/json")
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                request, timeout=_TIMEOUT_S
            ) as reply:
                return json.loads(reply.read() or "null")
        except urllib.error.HTTPError as error:
            if error.code >= 500 or error.code == 429:
                raise
            raise InputError(f"{self._api}{path} answers {error.code}: {_detail(error.read())}") from None
        except ValueError:
            raise InputError(f"{self._api} is not a hypnowatch service. Check the address and the port.") from None


class OpenAlarms:
    """Closes the alarms that a bed has forgotten, so that a program which follows them by id is left with none."""

    def __init__(self) -> None:
        self._open: dict[str, AlarmEvent] = {}

    def follow(self, event: Event) -> list[Event]:
        """Return the event, after a ``cleared`` for each alarm that it leaves out."""
        forgotten: list[Event] = []
        if isinstance(event, OpenAlarmsEvent):
            closing = event.model_dump(include={"night", "seq", "t", "time"})
            closing |= {"state": "cleared", "withdrawn": True, "message": "The bed no longer has this alarm."}
            for alarm in list(self._open.values()):
                if alarm.bed == event.bed and alarm.id not in event.ids:
                    forgotten.append(self._open.pop(alarm.id).model_copy(update=closing))
        elif isinstance(event, AlarmEvent):
            self._open[event.id] = event
            if event.state == "cleared":
                del self._open[event.id]
        return [*forgotten, event]


def _received(socket: Iterable[str | bytes], places: dict[str, tuple[str, int]]) -> Iterator[Event]:
    for text in socket:
        event = parse_event(text)
        places[event.bed] = event.night, event.seq
        yield event


def _detail(body: bytes) -> str:
    try:
        return str(json.loads(body)["detail"])
    except (ValueError, KeyError, TypeError):
        return "check the address and the port."
