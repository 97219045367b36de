"""The settings of a bed that reads an IntelliVue."""

from pydantic import field_validator

from hypnowatch.channels import Montage
from hypnowatch.channels.intellivue_waves import WAVES
from hypnowatch.config.monitor_address import monitor_address
from hypnowatch.core.signals import listing


class IntelliVueSettings(Montage):
    intellivue: str | None = None
    """The monitor's IP address, or the serial port that it is on."""
    intellivue_waves: tuple[str, ...] = ()
    """The waves to read; by default every EEG wave that the monitor has."""

    @field_validator("intellivue")
    @classmethod
    def _is_address(cls, address: str | None) -> str | None:
        if address is not None:
            monitor_address(address)
        return address

    @field_validator("intellivue_waves")
    @classmethod
    def _are_waves(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if strangers := [name for name in names if name not in WAVES]:
            raise ValueError(f"there is no wave {listing(strangers)}; choose among {listing(WAVES)}")
        return names
