"""One ``[[notify]]`` table: its recipients, and how it is doing as a whole."""

import difflib
from collections.abc import Collection, Sequence

from hypnowatch.config.loading import Config
from hypnowatch.config.notify import NotifySettings, names_bed
from hypnowatch.core.signals import listing
from hypnowatch.errors import InputError
from hypnowatch.live.bus import STATION
from hypnowatch.live.clock import Clock
from hypnowatch.notify.outbox import Outbox
from hypnowatch.notify.recipient import AlertClaims, Recipient
from hypnowatch.notify.transport import Transport
from hypnowatch.status import ChannelStatus


class Notifier:
    def __init__(self, name: str, settings: NotifySettings, public_url: str | None, claims: AlertClaims | None) -> None:
        self.name = name
        self._settings = settings
        transports = _open_transports(name, settings)
        self.recipients = [
            Recipient(
                name if len(transports) == 1 else f"{name}, recipient {number}",
                Outbox(settings, Clock(), public_url=public_url),
                transport,
                claims,
            )
            for number, transport in enumerate(transports, 1)
        ]

    def status(self, known_beds: Collection[str] = ()) -> ChannelStatus:
        """A station learns of its beds as they appear, so only here can it tell that ``beds`` names none of them."""
        statuses = [recipient.status() for recipient in self.recipients]
        failures = [
            status.failure if len(statuses) == 1 else f"recipient {number} of {len(statuses)}: {status.failure}"
            for number, status in enumerate(statuses, 1)
            if status.failure
        ]
        if unknown := _unknown_beds(self._settings, known_beds):
            failures.append(f"it is set to follow {listing(unknown)}, and there is no such bed")
        return ChannelStatus(
            name=self.name,
            failure="; ".join(failures) or None,
            waiting=sum(status.waiting for status in statuses),
            failures=sum(status.failures for status in statuses),
            dropped=sum(status.dropped for status in statuses),
        )


def notifier_names(config: Config) -> list[str]:
    """All different, because deliveries are claimed and recorded by name."""
    names: list[str] = []
    for number, settings in enumerate(config.notify, 1):
        name = settings.name or f"{settings.kind} {number}"
        while name in names:
            name = f"{name} {number}"
        names.append(name)
    return names


def check_bed_names(config: Config, beds: Sequence[str]) -> None:
    """Refuse a notifier that is set to follow a bed which does not exist: it would page nobody."""
    for name, settings in zip(notifier_names(config), config.notify, strict=True):
        for unknown in _unknown_beds(settings, beds):
            near = difflib.get_close_matches(unknown, beds, n=1)
            remedy = f"Did you mean {near[0]!r}?" if near else f"The beds are {listing(beds)}."
            raise InputError(f"The notifier {name!r} is set to follow {unknown!r}, and there is no such bed. {remedy}")


def _unknown_beds(settings: NotifySettings, beds: Collection[str]) -> list[str]:
    if not beds:
        return []
    return [name for name in settings.beds if name != STATION and not any(names_bed(name, bed) for bed in beds)]


def _open_transports(name: str, settings: NotifySettings) -> list[Transport]:
    """Each kind is imported only if it is used, since its library takes a while to load."""
    match settings.kind:
        case "apprise":
            from hypnowatch.notify.apprise import open_recipients

            return open_recipients(settings)
        case "mqtt":
            from hypnowatch.notify.mqtt import MqttPublisher

            return [MqttPublisher(settings, name)]
        case "webhook":
            from hypnowatch.notify.webhook import Webhook

            return [Webhook(settings)]
