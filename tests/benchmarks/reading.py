"""Time and memory to read 32 channels at 256 Hz. It needs 3.5 GB in the folder for temporary files."""

import subprocess
import sys
import tempfile
from pathlib import Path

import edfio
import numpy as np

from tests.benchmarks._measuring import timed
from tests.support import xdf
from tests.support.processes import HYPNOWATCH

RATE_HZ = 256
LABELS = [f"EEG {n}" for n in range(32)]
OURS = """
from pathlib import Path
from hypnowatch.sources.files import open_recording
work = lambda path: sum(chunk.samples.size for chunk in open_recording(Path(path)).chunks())
"""
PEERS = {
    "edf": ("edfio", "import edfio; work = lambda path: sum(s.data.size for s in edfio.read_edf(path).signals)"),
    "bdf": ("edfio", "import edfio; work = lambda path: sum(s.data.size for s in edfio.read_bdf(path).signals)"),
    "xdf": ("pyxdf", "import pyxdf; work = lambda path: pyxdf.load_xdf(path)[0][0]['time_series'].size"),
    "csv": ("pandas", "import pandas; work = lambda path: pandas.read_csv(path, comment='#').size"),
}
TIMED = """
import sys, time
work(sys.argv[2])  # a minute's file, so that neither side is timed while it loads its code
began = time.process_time()
print(work(sys.argv[1]), time.process_time() - began)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def write(path, minutes):
    """The same minute of noise again and again."""
    noise = np.random.default_rng(0).normal(size=(60 * RATE_HZ + 15, len(LABELS)))
    minute_uv = 5 * sum(noise[lag : lag + 60 * RATE_HZ] for lag in range(16))
    with path.open("wb") as file:
        if path.suffix == ".xdf":
            file.write(b"XDF:" + xdf.header(LABELS, RATE_HZ))
            for start in range(0, minutes * len(minute_uv), RATE_HZ // 2):  # as often as LabRecorder writes
                positions = np.arange(start, start + RATE_HZ // 2)
                file.write(xdf.samples(minute_uv[positions % len(minute_uv)], positions / RATE_HZ))
            return
        if path.suffix == ".csv":
            head = f"# rate = {RATE_HZ} Hz\n{','.join(LABELS)}\n".encode()
            body = "".join(",".join(f"{value:.2f}" for value in row) + "\n" for row in minute_uv).encode()
        else:
            whole, signal = (edfio.Edf, edfio.EdfSignal) if path.suffix == ".edf" else (edfio.Bdf, edfio.BdfSignal)
            options = {"physical_dimension": "uV", "physical_range": (-1000, 1000)}
            signals = [signal(minute_uv[:, n], RATE_HZ, label=label, **options) for n, label in enumerate(LABELS)]
            data, size = whole(signals).to_bytes(), 256 * (len(LABELS) + 1)
            head, body = data[:236] + f"{60 * minutes:<8}".encode() + data[244:size], data[size:]
        file.writelines([head, *[body] * minutes])


def read(script, path, minutes):
    """The process reports its own peak memory: what the system reports of a child includes its parent's."""
    command = [sys.executable, "-c", script + TIMED, path, path.with_stem("minute")]
    count, seconds, peak_kb = subprocess.check_output(command, stderr=subprocess.DEVNULL).split()
    assert int(count) == minutes * 60 * RATE_HZ * len(LABELS)
    return float(seconds), int(peak_kb) * 1024 / 1e6


def main():
    with tempfile.TemporaryDirectory() as folder:
        for suffix, (peer, script) in PEERS.items():
            write(path := Path(folder, f"night.{suffix}"), 60)
            write(path.with_stem("minute"), 1)
            rounds = [(read(OURS, path, 60), read(script, path, 60)) for _ in range(5)]
            (ours_s, ours_mb), (theirs_s, theirs_mb) = np.median(rounds, axis=0)
            print(
                f"1 h of {suffix}: {ours_s:.1f} s and {ours_mb:.0f} MB; {ours_s / theirs_s:.2f} of {peer}'s time "
                f"and {ours_mb / theirs_mb:.2f} of its {theirs_mb:.0f} MB",
                flush=True,
            )
            if suffix != "csv":
                write(path, 24 * 60)
                print("24 h of {}: {:.0f} s and {:.0f} MB".format(suffix, *read(OURS, path, 24 * 60)), flush=True)
            if suffix == "edf":
                _, peak_mb = timed(HYPNOWATCH, "score", path)
                print(f"24 h of edf through `hypnowatch score`: {peak_mb:.0f} MB", flush=True)
            path.unlink()
