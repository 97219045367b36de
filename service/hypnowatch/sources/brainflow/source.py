"""A bed's source for a BrainFlow board: connects, puts the samples on the time axis, and reconnects all night."""

import time
from collections import deque
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from hypnowatch.channels import Montage, interpret
from hypnowatch.config.brainflow import BrainFlowSettings
from hypnowatch.core.advice import Advised, message_of, prefixed
from hypnowatch.core.signals import Chunk, SourceMemory
from hypnowatch.errors import InputError
from hypnowatch.formats.csv_rows import Rows
from hypnowatch.sources.base import Notify
from hypnowatch.sources.brainflow.boards import BoardRows, choose_board, read_description
from hypnowatch.sources.brainflow.driver import BRAINFLOW_STATUS, NO_LIBRARY_STATUS, RELEASE_S, Arrival, DriverProcess
from hypnowatch.sources.clocks import elapsed_s
from hypnowatch.sources.csv.timing import RowTimeline, TableTiming
from hypnowatch.sources.intake import RowIntake
from hypnowatch.sources.notices import SourceNotices
from hypnowatch_dsp.arrays import Floats

POLL_S = 0.05
PROMPT_POLL_S = 0.005
CONNECT_S = 60.0
"""Enough for a Bluetooth search and connection."""
FLUSH_S = 0.7
SILENCE_S = 5.0
"""BrainFlow does not report a board that has gone. One that is silent for this long is connected again."""
RETRY_S = 3.0
# By BrainFlow's error code.
_CAUSES = {
    1: "Its port is in use. Close the other program that uses it.",
    2: "Its port cannot be opened. Check the cable or dongle, the port's name, and the right to use it.",
    3: "Its port cannot be set up. Check that it is the board's port.",
    13: "BrainFlow refuses its settings. Check its port, address or file, and its commands.",
    14: "BrainFlow does not support it on this computer.",
}
_NO_ANSWER = "Check that it is switched on, charged and in range."


class _BoardState(Enum):
    WAITING = auto()
    """For the next attempt to connect."""
    CONNECTING = auto()
    RECEIVING = auto()
    QUIET = auto()
    """Samples have stopped coming, and none is held back any longer."""
    DISCONNECTING = auto()
    CLOSED = auto()
    """Also when its channels cannot be used with these settings, since trying again would not help."""


@dataclass
class _Connection:
    rows: BoardRows
    intake: RowIntake
    has_placed: bool = False


class BrainFlowSource:
    def __init__(
        self, settings: BrainFlowSettings, notify: Notify, memory: SourceMemory | None = None, *, prompt: bool = False
    ) -> None:
        self._poll_s = PROMPT_POLL_S if prompt else POLL_S
        self._board = choose_board(settings)
        self._montage: Montage = settings
        self._title = f"The {self._board.name} board"
        self._notices = SourceNotices(notify)
        self._state = _BoardState.WAITING
        self._since_s = -RETRY_S
        self._driver: DriverProcess | None = None
        self._connection: _Connection | None = None
        self._timeline: RowTimeline | None = None
        self._memory = memory
        self._is_same_sleeper = True
        self._chunks: deque[Chunk] = deque()

    @property
    def trouble(self) -> str | None:
        return self._notices.trouble

    def read(self, *, timeout_s: float) -> Chunk | None:
        deadline_s = time.monotonic() + timeout_s
        while not self._chunks:
            try:
                self._step(max(deadline_s - time.monotonic(), 0.0))
            except InputError as error:
                self._notices.complain(prefixed(f"{self._title} cannot be used. ", message_of(error)))
                self.close()
            if time.monotonic() >= deadline_s:
                break
        return self._chunks.popleft() if self._chunks else None

    def forget(self) -> None:
        self._is_same_sleeper = False

    def close(self) -> None:
        if self._driver:
            self._driver.kill(after_s=RELEASE_S + 1)
        self._driver = None
        self._enter(_BoardState.CLOSED)

    def _enter(self, state: _BoardState) -> None:
        self._state = state
        self._since_s = time.monotonic()

    def _step(self, timeout_s: float) -> None:
        driver = self._driver
        if driver is None:
            if self._state is _BoardState.WAITING and time.monotonic() - self._since_s >= RETRY_S:
                self._connect()
            else:
                time.sleep(timeout_s)
            return
        if self._connection is None and driver.description:
            self._begin(driver)
        arrival = driver.take(timeout_s)
        if arrival is not None and self._state is not _BoardState.DISCONNECTING:
            self._receive(arrival, driver)
        elif driver.status is not None:
            self._note_end(driver, driver.status)
        else:
            self._note_silence(driver, time.monotonic() - self._since_s)

    def _connect(self) -> None:
        self._connection = None
        board = self._board
        try:
            self._driver = DriverProcess(board.board_id, board.parameters, board.commands, poll_s=self._poll_s)
        except OSError as error:
            self._notices.complain(f"BrainFlow cannot be started: {error.strerror}. Close other programs.")
            self._enter(_BoardState.WAITING)
            return
        self._enter(_BoardState.CONNECTING)

    def _begin(self, driver: DriverProcess) -> _Connection:
        rows = read_description(self._board, driver.description or {})
        declared = interpret(list(rows.channels.values()), self._montage)
        timing = TableTiming(rows.rate_hz, has_times=True, counter=self._board.counter)
        self._timeline = RowTimeline(timing, self._timeline)
        memory = self._memory if self._is_same_sleeper else None
        self._connection = _Connection(rows, RowIntake(declared, rows.rate_hz, self._timeline, memory))
        if rows.has_default_labels and not self._board.is_simulated and not self._montage.channels:
            labels = "The labels are BrainFlow's defaults for this board, whatever is wired."
            self._notices.say_once(Advised(labels, "Correct them under [beds.channels] if needed."))
        return self._connection

    def _receive(self, arrival: Arrival, driver: DriverProcess) -> None:
        connection = self._connection or self._begin(driver)
        self._notices.recover(f"{self._title} is connected.")
        self._is_same_sleeper = True
        self._enter(_BoardState.RECEIVING)
        self._place(connection, arrival.rows, arrival.wall_s, flush=False)

    def _flush(self) -> None:
        if self._connection and self._state is _BoardState.RECEIVING:
            self._state = _BoardState.QUIET
            self._place(self._connection, np.empty((0, self._connection.rows.width)), elapsed_s(), flush=True)

    def _place(self, connection: _Connection, data: Floats, wall_s: float, *, flush: bool) -> None:
        rows = connection.rows
        intake = connection.intake
        timed = Rows(data[:, list(rows.channels)], data[:, rows.time_row], data[:, rows.counter_row])
        for chunk in intake.take(timed, wall_s, flush=flush):
            self._chunks.append(replace(chunk, simulated=self._board.is_simulated))
            if chunk.gap_s and connection.has_placed:
                self._notices.say_once("Packets were lost, and are marked as gaps. If it recurs, check the radio link.")
            connection.has_placed = True
        self._memory = intake.memory
        for assumption in intake.interpretation.assumptions:
            self._notices.say_once(assumption)

    def _note_silence(self, driver: DriverProcess, silent_s: float) -> None:
        match self._state:
            case _BoardState.RECEIVING if silent_s >= FLUSH_S:
                self._flush()
            case _BoardState.QUIET if silent_s >= SILENCE_S and self._board.is_playback:
                self._notices.complain("The file that BrainFlow plays has ended, or pauses.")
            case _BoardState.QUIET if silent_s >= SILENCE_S:
                self._disconnect(driver)
            case _BoardState.CONNECTING if silent_s >= CONNECT_S:
                self._disconnect(driver)
            case _BoardState.CONNECTING if silent_s >= SILENCE_S and self.trouble is None:
                self._notices.trouble = f"{self._title} has sent nothing yet. {_NO_ANSWER}"
            case _BoardState.DISCONNECTING if silent_s >= 2 * RELEASE_S:
                self._wait_to_retry(driver)

    def _disconnect(self, driver: DriverProcess) -> None:
        self._notices.complain(f"{self._title} sends no data. {_NO_ANSWER}")
        driver.stop()
        self._enter(_BoardState.DISCONNECTING)

    def _note_end(self, driver: DriverProcess, status: int) -> None:
        self._flush()
        if self._state is not _BoardState.DISCONNECTING:
            self._notices.complain(f"{self._title} is not connected. {_cause(status)}")
        self._wait_to_retry(driver)

    def _wait_to_retry(self, driver: DriverProcess) -> None:
        driver.kill()
        self._driver = None
        self._enter(_BoardState.WAITING)


def _cause(status: int) -> str:
    if status == NO_LIBRARY_STATUS:
        return "BrainFlow's compiled library does not load on this computer. Build BrainFlow from its source."
    if status <= BRAINFLOW_STATUS:
        return f"BrainFlow stopped unexpectedly (status {status}), and is started again."
    code = status - BRAINFLOW_STATUS
    return f"{_CAUSES.get(code, _NO_ANSWER)} (BrainFlow error {code})"
