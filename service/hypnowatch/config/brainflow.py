"""The settings of a bed whose amplifier is driven through BrainFlow."""

from pydantic import Field, field_validator, model_validator

from hypnowatch.channels import Montage
from hypnowatch.config.monitor_address import SERIAL_PORT


class BrainFlowSettings(Montage):
    brainflow: str | None = Field(None, min_length=1, max_length=80)
    """BrainFlow's name for the board, such as ``cyton``. ``BOARD@WHERE`` also gives its port or its address."""
    brainflow_port: str | None = Field(None, min_length=1, max_length=255)
    """The serial port of the board or its dongle."""
    brainflow_address: str | None = Field(None, min_length=1, max_length=255)
    """Its Bluetooth address, its IPv4 address with an optional ``:PORT``, or its serial number."""
    brainflow_file: str | None = Field(None, min_length=1, max_length=4096)
    """A file that BrainFlow recorded from this kind of board, to play in place of the board."""
    brainflow_commands: tuple[str, ...] = Field((), max_length=64)
    """Sent to the board at each connection, before it starts to stream."""

    @model_validator(mode="before")
    @classmethod
    def _split_board_and_place(cls, values: object) -> object:
        if not isinstance(values, dict) or not isinstance(values.get("brainflow"), str):
            return values
        board, _, place = values["brainflow"].partition("@")
        if not place:
            return values
        key = "brainflow_port" if SERIAL_PORT.fullmatch(place) else "brainflow_address"
        if values.get(key):
            raise ValueError(f"{key} is given twice; leave out what follows the @")
        return values | {"brainflow": board, key: place}

    @field_validator("brainflow_port")
    @classmethod
    def _is_serial_port(cls, port: str | None) -> str | None:
        if port is not None and not SERIAL_PORT.fullmatch(port):
            raise ValueError("give a serial port, such as /dev/ttyUSB0 or COM3")
        return port
