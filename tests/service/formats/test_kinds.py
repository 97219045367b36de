import gzip
import sqlite3
import zipfile
from contextlib import closing

import mne
import numpy as np
import pytest
import scipy.io

from hypnowatch.errors import InputError
from hypnowatch.formats.kinds import kind_of_file


def write_fif(path):
    raw = mne.io.RawArray(np.zeros((1, 100)), mne.create_info(["C4"], 100, "eeg"), verbose="error")
    raw.save(path.with_name("night_raw.fif"), verbose="error")
    path.with_name("night_raw.fif").rename(path)


def write_numpy(path):
    with path.open("wb") as file:
        np.save(file, np.zeros(3))


def write_database(path):
    with closing(sqlite3.connect(path)) as db:
        db.execute("CREATE TABLE t (x)")


def write_zip(path, name="night.edf", content="0"):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(name, content)


WRITERS = {
    "MATLAB or EEGLAB": lambda path: scipy.io.savemat(path, {"EEG": [1.0]}, appendmat=False),
    "FIF": write_fif,
    "NumPy": write_numpy,
    "SQLite": write_database,
    "ZIP": write_zip,
    "OpenDocument": lambda path: write_zip(path, "mimetype", "application/vnd.oasis.opendocument.spreadsheet"),
    "gzip": lambda path: path.write_bytes(gzip.compress(b"W")),
    "WFDB": lambda path: path.write_text("slp01a 4 250/0.0333 1800000 23:07:00\nslp01a.dat 212 -200/mV 12 0\n"),
    "Nihon Kohden": lambda path: path.write_bytes(b"EEG-1100C V01.00" + bytes(100)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_format_that_is_not_read_is_refused_by_its_name(tmp_path, name):
    WRITERS[name](tmp_path / "night")
    with pytest.raises(InputError, match=f"is an? [^,]*{name}[^,]*, which hypnowatch does not read"):
        kind_of_file(tmp_path / "night")
