"""BrainFlow's boards: how each is named and reached, and what its rows of data hold."""

import difflib
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from hypnowatch.channels import Declared
from hypnowatch.config.brainflow import BrainFlowSettings
from hypnowatch.config.monitor_address import parse_endpoint
from hypnowatch.errors import InputError
from hypnowatch.sources.csv.timing import PacketCounter

NO_BRAINFLOW = 'BrainFlow is not installed. Install it with: pip install "hypnowatch[brainflow]"'
_SYNTHETIC = "synthetic"
_NOT_AMPLIFIERS = ("no", "playback_file", "streaming")
_NEEDS_NO_ADDRESS = re.compile(r"synthetic|ant_neuro_.*|pieeg")  # made up, or wired to this computer
_BLUETOOTH_ADDRESS = re.compile(r"([\da-f]{2}:){5}[\da-f]{2}|[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}", re.IGNORECASE)
_NUMERIC_ADDRESS = re.compile(r"\d+\.\d+\.\d+\.\d+(:\d+)?")
_OLDER_MUSE = r"muse_(2016|2|s)(_bled)?"
_MUSE_RANGE_UV = (-1000.0, 1000.0)
# Read from BrainFlow's source. The losses of any other board are found from its time stamps.
_COUNTERS = {
    r"synthetic|cyton": PacketCounter(modulus=256, step=1, rows_per_packet=1),
    r"cyton_daisy": PacketCounter(modulus=256, step=2, rows_per_packet=1),
    r"ganglion(_native)?": PacketCounter(modulus=100, step=1, rows_per_packet=2),
    _OLDER_MUSE: PacketCounter(modulus=65536, step=1, rows_per_packet=12),
}
# A row that BrainFlow lists under several kinds is an input that can be wired anywhere. It goes with the first.
_OTHER_ROWS = {
    "eog_channels": Declared(label="EOG", unit="uV"),
    "emg_channels": Declared(label="EMG", unit="uV"),
    "ecg_channels": Declared(label="ECG", unit="uV"),
    "accel_channels": Declared(label="Accelerometer", unit="g"),
    "gyro_channels": Declared(label="Gyroscope"),
    "ppg_channels": Declared(label="PPG"),
    "eda_channels": Declared(label="EDA"),
    "temperature_channels": Declared(label="Temperature"),
}


class ChosenBoard(NamedTuple):
    name: str
    board_id: int
    """That of the playback board, if a file is played."""
    parameters: dict[str, str | int]
    """The fields of BrainFlow's ``BrainFlowInputParams``."""
    commands: tuple[str, ...]

    @property
    def is_playback(self) -> bool:
        return "file" in self.parameters

    @property
    def is_simulated(self) -> bool:
        return self.is_playback or self.name == _SYNTHETIC

    @property
    def counter(self) -> PacketCounter | None:
        return next((counter for pattern, counter in _COUNTERS.items() if re.fullmatch(pattern, self.name)), None)


class BoardRows(NamedTuple):
    """What BrainFlow's description says of a board's data."""

    rate_hz: float
    width: int
    time_row: int
    counter_row: int
    channels: dict[int, Declared]
    has_default_labels: bool
    """The labels are those of the maker's headset, although the inputs can be wired anywhere."""


def choose_board(settings: BrainFlowSettings) -> ChosenBoard:
    ids = _board_ids()
    name = _board_name(settings.brainflow or "", ids)
    if settings.brainflow_file:
        playback: dict[str, str | int] = {"file": settings.brainflow_file, "master_board": ids[name]}
        # The file's own times, so that a busy computer cannot turn a slow playback into lost packets.
        return ChosenBoard(name, ids["playback_file"], playback, ("old_timestamps", *settings.brainflow_commands))
    parameters = _address_parameters(settings.brainflow_address) if settings.brainflow_address else {}
    if settings.brainflow_port:
        parameters["serial_port"] = settings.brainflow_port
    if not parameters and not _NEEDS_NO_ADDRESS.fullmatch(name):
        # BrainFlow would search and take the first that answers, which may be the next bed's.
        raise InputError(
            f"Say which {name} board is this bed's: give its serial port or its address, as in "
            f"--brainflow {name}@/dev/ttyUSB0, or set brainflow_port or brainflow_address."
        )
    return ChosenBoard(name, ids[name], parameters, settings.brainflow_commands)


def read_description(board: ChosenBoard, description: Mapping[str, Any]) -> BoardRows:
    eeg_rows: list[int] = description.get("eeg_channels", [])
    labels = dict(zip(eeg_rows, description.get("eeg_names", "").split(","), strict=False))
    span = _MUSE_RANGE_UV if re.fullmatch(_OLDER_MUSE, board.name) else None
    channels = {row: Declared(label=labels.get(row, ""), type="EEG", unit="uV", range=span) for row in eeg_rows}
    for kind, declared in _OTHER_ROWS.items():
        rows = [row for row in description.get(kind, ()) if row not in channels]
        channels.update(_numbered(declared, rows))
    return BoardRows(
        rate_hz=float(description["sampling_rate"]),
        width=description["num_rows"],
        time_row=description["timestamp_channel"],
        counter_row=description["package_num_channel"],
        channels=channels,
        has_default_labels="eeg_names" in description and description.get("emg_channels") == eeg_rows,
    )


def _numbered(kind: Declared, rows: list[int]) -> Iterator[tuple[int, Declared]]:
    for number, row in enumerate(rows, 1):
        label = f"{kind.label} {number}" if len(rows) > 1 else kind.label
        yield row, Declared(label=label, unit=kind.unit)


def _board_ids() -> dict[str, int]:
    try:
        from brainflow.board_shim import BoardIds  # which does not load its compiled libraries yet
    except ImportError:
        raise InputError(NO_BRAINFLOW) from None
    return {_spelling(board.name): board.value for board in BoardIds}


def _board_name(given: str, ids: dict[str, int]) -> str:
    name = next((name for name, number in ids.items() if str(number) == given), _spelling(given))
    if name == "playback_file":
        raise InputError("To play a file, name the board that recorded it, and give the file as brainflow_file.")
    if name == "streaming":
        raise InputError("BrainFlow's streaming board is not supported. Name the amplifier itself, or use LSL.")
    names = [name for name in ids if name not in _NOT_AMPLIFIERS]
    if name not in names:
        close = difflib.get_close_matches(name, names, n=3)
        remedy = f"Did you mean {' or '.join(close)}?" if close else f"Choose among {', '.join(names)}."
        raise InputError(f"BrainFlow has no board {given!r}. {remedy}")
    return name


def _spelling(name: str) -> str:
    return re.sub(r"[-\s]", "_", name.strip().lower()).replace("_board", "")


def _address_parameters(address: str) -> dict[str, str | int]:
    if _BLUETOOTH_ADDRESS.fullmatch(address):
        return {"mac_address": address}
    if not _NUMERIC_ADDRESS.fullmatch(address):
        return {"serial_number": address}
    endpoint = parse_endpoint(address, default_port=0)
    if endpoint is None or not endpoint.is_one_host:
        raise InputError(f"{address} is not the address of one device. Give the board's own IPv4 address.")
    return {"ip_address": endpoint.host, "ip_port": endpoint.port}
