"""Where the service listens, and how it is reached."""

import ipaddress
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pydantic import Field, model_validator

from hypnowatch.core.settings import Settings


class WebSettings(Settings):
    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(8750, ge=0, le=65535)
    login: bool = False
    """Ask for a login even on loopback. Anywhere else it is always asked for."""
    public_url: str | None = Field(None, pattern=r"^https?://[A-Za-z0-9.:\[\]_-]+(/[A-Za-z0-9._~-]+)*/?$")
    """The address that browsers use, if a reverse proxy stands in front."""
    tls_certificate: Path | None = None
    tls_key: Path | None = None

    @property
    def needs_login(self) -> bool:
        return self.login or self.public_url is not None or not is_loopback(self.host)

    @property
    def prefix(self) -> str:
        return urlsplit(self.public_url or "").path.rstrip("/")

    @model_validator(mode="after")
    def _tls_is_whole(self) -> Self:
        if bool(self.tls_certificate) != bool(self.tls_key):
            raise ValueError("give both tls_certificate and tls_key, or neither")
        return self


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
