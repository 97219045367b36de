"""The process that talks to one board, and the handle by which a source reads it.

BrainFlow holds one lock for all boards, also while it searches for one that is switched off, and its Bluetooth
libraries can crash. In a process of its own, a board can stop neither another bed nor the service.

The process writes BrainFlow's description as a line of JSON, and then samples as float64. It ends when its input is
closed, so it never outlives the service. Its exit status says what BrainFlow complained of.
"""

import json
import os
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hypnowatch.sources.clocks import elapsed_s

RELEASE_S = 2.0
"""How long a board may take to disconnect."""
BRAINFLOW_STATUS = 100
"""BrainFlow's error codes are added to this."""
NO_LIBRARY_STATUS = 99
_READ_BYTES = 1 << 18
_QUEUED_READS = 1024


class Arrival(NamedTuple):
    rows: NDArray[np.float64]
    """(samples, BrainFlow's rows)."""
    wall_s: float


class DriverProcess:
    """No call on it blocks, except ``kill`` for a moment."""

    def __init__(
        self, board_id: int, parameters: dict[str, str | int], commands: tuple[str, ...], *, poll_s: float
    ) -> None:
        request = json.dumps({"board_id": board_id, "parameters": parameters, "commands": commands, "poll_s": poll_s})
        self.description: dict[str, Any] | None = None
        """It is there before the first arrival."""
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, request],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for the service, which then lets the board disconnect
        )
        self._arrivals: queue.Queue[Arrival] = queue.Queue(_QUEUED_READS)
        self._is_stopping = threading.Event()
        self._reader = threading.Thread(target=self._read, args=(self._process.stdout,), name="brainflow", daemon=True)
        self._reader.start()

    @property
    def status(self) -> int | None:
        """Its exit status, once it has ended and all its samples have been taken."""
        if self._reader.is_alive() or not self._arrivals.empty():
            return None
        return self._process.poll()

    def take(self, timeout_s: float) -> Arrival | None:
        with suppress(queue.Empty):
            return self._arrivals.get(timeout=timeout_s)
        return None

    def stop(self) -> None:
        """Ask it to disconnect and end."""
        self._is_stopping.set()
        if self._process.stdin:
            self._process.stdin.close()

    def kill(self, after_s: float = 0.0) -> None:
        self.stop()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(after_s)
        self._process.kill()
        with suppress(subprocess.TimeoutExpired):  # a process that hangs in a USB driver cannot be killed
            self._process.wait(1.0)

    def _read(self, output: Any) -> None:
        with output:
            if not (line := output.readline()).endswith(b"\n"):
                return
            description = json.loads(line)
            width = description["num_rows"]
            self.description = description
            pending = b""
            while data := output.read1(_READ_BYTES):
                pending += data
                whole = len(pending) - len(pending) % (8 * width)
                if whole:
                    self._hand_over(Arrival(np.frombuffer(pending[:whole]).reshape(-1, width), elapsed_s()))
                    pending = pending[whole:]

    def _hand_over(self, arrival: Arrival) -> None:
        """Wait for room. Meanwhile the samples stay in BrainFlow's own buffer."""
        while not self._is_stopping.is_set():
            with suppress(queue.Full):
                self._arrivals.put(arrival, timeout=0.1)
                return


def _drive(request: dict[str, Any], output: IO[bytes], stop: threading.Event) -> int:
    from brainflow.board_shim import BoardShim, BrainFlowInputParams
    from brainflow.exit_codes import BrainFlowError

    try:
        BoardShim.disable_board_logger()
    except (OSError, ImportError):
        return NO_LIBRARY_STATUS
    parameters = BrainFlowInputParams()
    vars(parameters).update(request["parameters"])
    board = BoardShim(request["board_id"], parameters)
    try:
        output.write(json.dumps(BoardShim.get_board_descr(board.get_board_id())).encode() + b"\n")
        output.flush()
        board.prepare_session()
        for command in request["commands"]:
            board.config_board(command)
        board.start_stream()
        while not stop.wait(request["poll_s"]):
            output.write(board.get_board_data().T.astype(np.float64).tobytes())
            output.flush()
    except BrainFlowError as error:
        return BRAINFLOW_STATUS + int(error.exit_code)
    finally:
        with suppress(BrainFlowError):
            board.release_session()
    return 0


def _end_with_the_input(stop: threading.Event) -> None:
    os.read(sys.stdin.fileno(), 1)
    stop.set()
    threading.Event().wait(RELEASE_S)
    os._exit(0)  # BrainFlow is still searching, or hangs


def _main() -> None:
    # Vendors' libraries print to standard output, which would spoil the samples.
    output = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    stop = threading.Event()
    threading.Thread(target=_end_with_the_input, args=(stop,), daemon=True).start()
    os._exit(_drive(json.loads(sys.argv[1]), output, stop))


if __name__ == "__main__":
    _main()
