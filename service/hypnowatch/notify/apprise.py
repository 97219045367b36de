"""Phones, chat and mail, through Apprise. It takes a priority only from the URL, so each message gets its own URL."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import apprise
from apprise.plugins import url_to_dict
from apprise.utils.parse import parse_urls

from hypnowatch.config.notify import NotifySettings
from hypnowatch.errors import InputError
from hypnowatch.notify.messages import MOST_CHARACTERS, Loudness, Message
from hypnowatch.notify.transport import DeliveryError, Transport


class _Priorities(NamedTuple):
    parameter: str
    waking: str
    quiet: str


_PRIORITIES = {
    "NotifyBark": _Priorities("level", "critical", "passive"),
    "NotifyGotify": _Priorities("priority", "emergency", "moderate"),  # 10 and 3; it sounds from 4
    "NotifyILert": _Priorities("priority", "high", "low"),
    "NotifyJoin": _Priorities("priority", "emergency", "moderate"),
    "NotifyNtfy": _Priorities("priority", "max", "low"),
    "NotifyOpsgenie": _Priorities("priority", "1", "5"),  # sent as P1 and P5
    "NotifyPagerTree": _Priorities("urgency", "critical", "silent"),
    "NotifyProwl": _Priorities("priority", "emergency", "moderate"),
    # 1 sounds in quiet hours. 2 would go on ringing after the alarm has been acknowledged here.
    "NotifyPushover": _Priorities("priority", "high", "moderate"),
    "NotifyPushSafer": _Priorities("priority", "emergency", "medium"),
    "NotifyTelegram": _Priorities("silent", "no", "yes"),
}
"""By the name of Apprise's plugin."""
_LOGGED_STATUS = re.compile(r"\berror=([45]\d\d)")


def open_recipients(settings: NotifySettings) -> list[Transport]:
    """One for each URL, and for each topic, chat or number in it, so that one which fails is retried alone."""
    urls = parse_urls(settings.url) or [""]  # type: ignore[no-untyped-call]
    return [_AppriseRecipient(url, target, settings.timeout_s) for url in urls for target in _separate_targets(url)]


@dataclass(frozen=True, repr=False)
class _AppriseRecipient:
    url: str
    target: str | None
    timeout_s: float

    def __call__(self, message: Message) -> None:
        try:
            service = _service(self._url_at(message.loudness), self.target)
        except InputError:  # another version of Apprise may name the priorities differently
            service = _service(self.url, self.target)
        if service.title_maxlen > 0:
            title = message.title[: service.title_maxlen]
            room = service.body_maxlen
        else:  # Apprise puts the title on a line before the text
            title = message.title[: service.body_maxlen // 3]
            room = service.body_maxlen - len(title) - len("\r\n")
        with apprise.Apprise(service).notify(
            message.text(min(room, MOST_CHARACTERS)),
            title,
            apprise.NotifyType.FAILURE if message.urgent else apprise.NotifyType.INFO,
            body_format=apprise.NotifyFormat.TEXT,  # which makes Apprise escape it for HTML or Markdown
            timeout=self.timeout_s,
        ) as result:
            if not result:
                raise self._error(result)

    def _url_at(self, loudness: Loudness) -> str:
        priorities = _PRIORITIES.get(type(_service(self.url, self.target)).__name__)
        if priorities is None or loudness is Loudness.NORMAL:
            return self.url
        if loudness is Loudness.QUIET:
            return _with_parameter(self.url, priorities.parameter, priorities.quiet)
        if _parsed(self.url).get("qsd", {}).get(priorities.parameter):
            return self.url
        return _with_parameter(self.url, priorities.parameter, priorities.waking)

    def _error(self, result: apprise.AppriseResult) -> DeliveryError:
        if result.timeout_count:
            return DeliveryError.of_timeout(self.timeout_s)
        for entry in result.logs():
            if status := _LOGGED_STATUS.search(entry.message):
                return DeliveryError.of_http_status(int(status[1]))
        return DeliveryError("the service did not take the message")


def _separate_targets(url: str) -> list[str | None]:
    """The URL's targets, if Apprise would make a request for each of them. Otherwise None, for all together."""
    requests = len(_service(url, None))
    targets = _parsed(url).get("targets")
    if requests > 1 and isinstance(targets, list) and len(set(targets)) > 1:
        try:
            if all(len(_service(url, target)) < requests for target in targets):
                return list(dict.fromkeys(targets))
        except InputError:
            pass  # this service needs its targets together
    return [None]


def _service(url: str, target: str | None) -> apprise.NotifyBase:
    parts = _parsed(url)
    if target is not None:
        parts["targets"] = [target]
    service = apprise.Apprise.instantiate(parts)
    if service is None:
        raise InputError("Apprise does not understand a notifier's URL. Check it against Apprise's list of services.")
    return service


def _parsed(url: str) -> dict[str, Any]:
    return url_to_dict(url) or {}  # type: ignore[no-untyped-call]


def _with_parameter(url: str, name: str, value: str) -> str:
    """If the URL has that parameter already, Apprise takes the last."""
    separator = "&" if "?" in url else "?"
    return f"{url}{separator}{name}={value}"
