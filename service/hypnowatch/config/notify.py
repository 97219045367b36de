"""Where alarms go. Addresses hold passwords and tokens, so they are secrets throughout."""

from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, model_validator

from hypnowatch.core.settings import Settings
from hypnowatch.events import Priority

Kind = Literal["apprise", "webhook", "mqtt"]
_KINDS: tuple[Kind, ...] = ("apprise", "webhook", "mqtt")


class NotifySettings(Settings):
    name: str | None = Field(None, min_length=1, max_length=80)
    apprise: SecretStr | None = None
    webhook: SecretStr | None = None
    secret: SecretStr | None = None
    """The key with which a webhook's messages are signed."""
    mqtt: SecretStr | None = None
    priority: Priority = "high"
    """``low`` delivers every alarm."""
    beds: tuple[str, ...] = ()
    """All of them, if none is named."""
    after_s: float = Field(0.0, ge=0, le=86_400)
    """Tell only of alarms that have been urgent and unanswered for this long."""
    timeout_s: float = Field(10.0, gt=0, le=120)

    @property
    def kind(self) -> Kind:
        return next(kind for kind in _KINDS if getattr(self, kind))

    @property
    def url(self) -> str:
        address: SecretStr = getattr(self, self.kind)
        return address.get_secret_value()

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if sum(bool(getattr(self, kind)) for kind in _KINDS) != 1:
            raise ValueError("give exactly one of apprise, webhook and mqtt")
        if bool(self.webhook) != bool(self.secret):
            raise ValueError("a webhook needs a secret, the key that signs its messages, and the other kinds take none")
        if self.kind != "apprise":
            _check_url(self.url, ("mqtt", "mqtts") if self.mqtt else ("http", "https"))
        if self.mqtt and set("#+") & set(urlsplit(self.url, allow_fragments=False).path):
            raise ValueError("an MQTT topic to publish on cannot hold # or +")
        return self


class HeartbeatSettings(Settings):
    url: SecretStr
    every_s: float = Field(60.0, ge=0.1, le=86400)

    @model_validator(mode="after")
    def _is_http(self) -> Self:
        _check_url(self.url.get_secret_value(), ("http", "https"))
        return self


def names_bed(name: str, bed: str) -> bool:
    """Whether an entry of ``beds`` means this bed. A station calls it ``BED @ MACHINE``, and the entry need not."""
    return bed == name or bed.startswith(f"{name} @ ")


def _check_url(url: str, schemes: tuple[str, str]) -> None:
    try:
        parts = urlsplit(url)
        valid = parts.scheme in schemes and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise ValueError(f"give an address like {schemes[0]}://HOST:PORT/PATH, or with {schemes[1]}://")
