"""A client for a running service.

for alarm in Client("http://127.0.0.1:8750").alarms("Bed 1"):
    print(alarm.state, alarm.message)
"""

import json
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterable, Iterator
from http.client import HTTPException
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from websockets.exceptions import ConnectionClosed, WebSocketException
from websockets.frames import CloseCode
from websockets.sync.client import ClientConnection, connect

from hypnowatch.errors import InputError
from hypnowatch.events import AlarmEvent, Event, parse_event
from hypnowatch.status import BedStatus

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

    def alarms(self, bed: str | None = None) -> Iterator[AlarmEvent]:
        """The open alarms of one bed or of all, and then every change to an alarm, for ever."""
        return (event for event in self.events(bed, types=["alarm"]) if isinstance(event, AlarmEvent))

    def events(self, bed: str | None = None, *, types: Iterable[str] = ()) -> Iterator[Event]:
        """Follow events for ever. A broken connection is made again, with no gap and no repeat."""
        filters = {name: value for name, value in {"bed": bed, "types": ",".join(types)}.items() if value}
        url = f"ws{self._api.removeprefix('http')}/events?{urlencode({**filters, 'resume': 1})}"
        places: dict[str, tuple[str, int]] = {}
        connected: bool | None = None
        while True:
            try:
                beds = [status for status in self.beds() if bed in (None, status.name)]
                with self._connect(url) as socket:
                    # For a bed that is new to us, its status gives the open alarms and the place that they are at.
                    new = [status for status in beds if status.name not in places]
                    socket.send(json.dumps(places | {status.name: (status.night, status.seq) for status in new}))
                    places |= {status.name: (status.night, status.seq) for status in new}
                    self._on_connection(connected := True)
                    if "alarm" in filters.get("types", "alarm").split(","):
                        yield from (alarm for status in new for alarm in status.alarms if alarm.bed == status.name)
                    for text in socket:
                        event = parse_event(text)
                        places[event.bed] = event.night, event.seq
                        yield event
            except ConnectionClosed as closed:
                if closed.rcvd and closed.rcvd.code == CloseCode.POLICY_VIOLATION:
                    raise InputError(closed.rcvd.reason) from None
            except (OSError, HTTPException, WebSocketException):
                pass
            if connected is not False:
                self._on_connection(connected := False)
            time.sleep(_RETRY_S)

    def _connect(self, url: str) -> ClientConnection:
        return connect(
            url,
            additional_headers=self._headers,
            proxy=None,
            open_timeout=_TIMEOUT_S,
            close_timeout=_RETRY_S,
            ping_interval=_TIMEOUT_S,
            ping_timeout=_TIMEOUT_S,
        )

    def _request(self, method: str, path: str) -> Any:
        request = urllib.request.Request(self._api + path, method=method, headers=self._headers)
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


def _detail(body: bytes) -> str:
    try:
        return str(json.loads(body)["detail"])
    except (ValueError, KeyError, TypeError):
        return "check the address and the port."
