"""How to reach NATS."""

from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, model_validator

from hypnowatch.core.settings import Settings


class NatsSettings(Settings):
    url: SecretStr
    """One server, or several with commas between."""
    machine: str | None = Field(None, min_length=1, max_length=60)
    """What the station calls this computer; by default its host name."""
    user: str | None = None
    password: SecretStr | None = None
    token: SecretStr | None = None
    credentials: Path | None = None
    tls_ca: Path | None = None
    tls_certificate: Path | None = None
    tls_key: Path | None = None
    replicas: int | None = Field(None, ge=1, le=5)
    """Of the stream, when it is first made. By default three in a cluster."""

    @property
    def servers(self) -> list[str]:
        return [server.strip() for server in self.url.get_secret_value().split(",")]

    @model_validator(mode="after")
    def _names_servers(self) -> Self:
        try:
            valid = all(u.scheme in ("nats", "tls") and u.hostname and u.port != 0 for u in map(urlsplit, self.servers))
        except ValueError:
            valid = False
        if not valid:
            raise ValueError("give an address like nats://HOST:4222, or with tls://")
        return self
