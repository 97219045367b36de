"""Writes XDF, chunk by chunk."""

import struct

import numpy as np

BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")


def chunk(tag, content, stream=None):
    body = struct.pack("<H", tag) + (b"" if stream is None else struct.pack("<I", stream)) + content
    return struct.pack("<BI", 4, len(body)) + body


def header(labels, rate_hz, *, stream=1, name="amp", kind="EEG", unit="microvolts", count=None):
    channels = "".join(f"<channel><label>{label}</label><unit>{unit}</unit></channel>" for label in labels)
    info = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{count or len(labels)}</channel_count>"
        f"<nominal_srate>{rate_hz}</nominal_srate><channel_format>float32</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    return chunk(2, info.encode(), stream)


def samples(values, stamps_s, *, stream=1):
    """Followed by a boundary."""
    rows = np.empty(len(values), [("size", "u1"), ("stamp", "<f8"), ("values", "<f4", values.shape[1:])])
    rows["size"], rows["stamp"], rows["values"] = 8, stamps_s, values
    return chunk(3, struct.pack("<BI", 4, len(rows)) + rows.tobytes(), stream) + chunk(5, BOUNDARY)
