"""The configuration file."""

import codecs
import difflib
import tomllib
from datetime import time
from pathlib import Path
from typing import Any, Literal, Self, TypeVar, get_args

from pydantic import BaseModel, Field, ValidationError, model_validator

from hypnowatch.config.experiments import Experiment
from hypnowatch.config.nats import NatsSettings
from hypnowatch.config.notify import HeartbeatSettings, NotifySettings
from hypnowatch.config.sources import SourceSettings
from hypnowatch.config.web import WebSettings
from hypnowatch.core.alarms import AlarmRules
from hypnowatch.core.settings import Settings
from hypnowatch.core.signalpath import Processing
from hypnowatch.core.signals import listing
from hypnowatch.core.stagers import code_named_by
from hypnowatch.errors import InputError

MAX_BYTES = 1_000_000
_Settings = TypeVar("_Settings", bound=Settings)


class NightRules(Settings):
    new_at: time | Literal[False] = time(12)
    """The local time of day at which a running night ends and the next begins."""
    new_after_s: float = Field(7200.0, ge=1)
    """An absence of signal this long ends a night."""
    min_free_gb: float = Field(1.0, ge=0)
    keep_awake: bool = True


class BedConfig(SourceSettings, Processing, Experiment):
    name: str | None = Field(None, min_length=1, max_length=120)
    simulated: bool = False
    """Marks the bed on every screen as no real sleeper."""
    final: bool = True
    """Whether to stage each night again with hindsight when it ends."""

    @property
    def bed_name(self) -> str:
        return self.name or self.source_name


class Config(WebSettings):
    version: Literal[1] = 1
    data_dir: Path | None = None
    alarms: AlarmRules = AlarmRules()
    nights: NightRules = NightRules()
    notify: tuple[NotifySettings, ...] = ()
    heartbeat: HeartbeatSettings | None = None
    nats: NatsSettings | None = None
    beds: tuple[BedConfig, ...] = ()

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        names = [bed.bed_name for bed in self.beds]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise ValueError(f"several beds are named {listing(sorted(repeated))}; give each a name of its own")
        return self


def load_config(path: Path) -> Config:
    return _anchored(validated(Config, read_toml(path), where=str(path)), path.parent)


def saved_beds(path: Path) -> list[dict[str, Any]]:
    """The beds that were set up in the browser, if any were."""
    return [bed.model_dump(exclude_unset=True) for bed in load_config(path).beds] if path.exists() else []


def _anchored(settings: _Settings, folder: Path) -> _Settings:
    """Take paths as relative to the configuration, since a service is often started from another folder."""
    update: dict[str, object] = {}
    for key in settings.model_fields_set:
        value = getattr(settings, key)
        if isinstance(value, Path):
            update[key] = folder / value.expanduser()
        elif isinstance(value, NatsSettings):
            update[key] = _anchored(value, folder)
        elif key == "beds" and all(isinstance(bed, BedConfig) for bed in value):
            update[key] = tuple(_anchored(bed, folder) for bed in value)
        elif _names_a_file(key, value):
            update[key] = str(folder / Path(value).expanduser())
    return settings.model_copy(update=update)


def _names_a_file(key: str, value: Any) -> bool:
    if key == "stager" and (code := code_named_by(value)):
        return code[0].endswith(".py")  # or else it is a module
    if key in ("stager", "ocular_cases"):
        return bool(Path(value).suffix)  # or else it is a built-in name
    return key in ("csv", "brainflow_file")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise InputError(
                f"{path} is over {MAX_BYTES // 10**6} MB, so it cannot be a configuration. Check the path."
            )
        # Windows editors add a byte-order mark, and PowerShell writes UTF-16.
        is_utf16 = content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"Cannot read the configuration {path}: {error.strerror}. Check the path.") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from None


def validated(kind: type[_Settings], values: dict[str, Any], *, where: str) -> _Settings:
    """Build settings, or say which one is wrong. Values are never quoted, since some are secrets."""
    try:
        return kind.model_validate(values)
    except ValidationError as invalid:
        error = min(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
        place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in error["loc"]).lstrip(".")
        if error["type"] != "extra_forbidden":
            problem = error["msg"].removeprefix("Value error, ").rstrip(".")
            raise InputError(f"{where}: {place}: {problem}." if place else f"{where}: {problem}.") from None
        known = _known_keys(kind, error["loc"][:-1])
        near = difflib.get_close_matches(str(error["loc"][-1]), known, n=1)
        remedy = f"Did you mean {near[0]}?" if near else f"The settings there are {', '.join(known)}."
        raise InputError(f"{where}: there is no setting {place}. {remedy}") from None


def _known_keys(model: type[BaseModel], place: tuple[int | str, ...]) -> list[str]:
    for part in place:
        if isinstance(part, str) and part in model.model_fields:
            model = _model_in(model.model_fields[part].annotation) or model
    return sorted(model.model_fields)


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
