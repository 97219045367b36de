"""The settings that choose a bed's source."""

from pathlib import PurePath
from typing import Self

from pydantic import model_validator

from hypnowatch.config.brainflow import BrainFlowSettings
from hypnowatch.config.csv import CsvSettings
from hypnowatch.config.intellivue import IntelliVueSettings
from hypnowatch.config.lsl import LslSettings

_KINDS = ("lsl", "intellivue", "csv", "brainflow")
_FOR_ANY_SOURCE = {"lsl_markers"}


class SourceSettings(LslSettings, IntelliVueSettings, CsvSettings, BrainFlowSettings):
    """A bed without a source is valid until it is opened: its other settings can still be applied to a file."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        chosen = [kind for kind in _KINDS if getattr(self, kind)]
        if len(chosen) > 1:
            raise ValueError(f"a bed has one source, but {' and '.join(chosen)} are given; make a bed of each")
        if not chosen:
            return self
        for setting in sorted(self.model_fields_set - _FOR_ANY_SOURCE):
            kind = setting.partition("_")[0]
            if kind in _KINDS and kind not in chosen and getattr(self, setting):
                raise ValueError(f"{setting} has no effect on a bed whose source is {chosen[0]}; remove it")
        return self

    @property
    def source_name(self) -> str:
        """What a bed is called unless it is given a name."""
        if self.brainflow:
            place = self.brainflow_address or PurePath(self.brainflow_port or "").name
            return f"{self.brainflow} {place}".strip()
        return self.lsl or self.intellivue or PurePath(self.csv or "").stem.strip("*?_- ") or "bed"
