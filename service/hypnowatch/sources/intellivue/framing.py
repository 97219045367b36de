"""Messages on a serial line: each between two flags, with a length and a CRC."""

import binascii

LONGEST_FRAME = 8192
"""Twice the largest message, since every byte may be escaped, and room to spare."""

_BEGIN, _END, _ESCAPE = b"\xc0", b"\xc1", b"\x7d"
_HEADER = b"\x11\x01"
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def crc(data: bytes) -> bytes:
    """CRC-16/X-25, low byte first. It is the standard library's CCITT with every byte mirrored."""
    return (binascii.crc_hqx(data.translate(_MIRRORED), 0xFFFF) ^ 0xFFFF).to_bytes(2).translate(_MIRRORED)


def frame(message: bytes) -> bytes:
    content = _HEADER + len(message).to_bytes(2) + message
    content += crc(content)
    for special in (_ESCAPE, _BEGIN, _END):
        content = content.replace(special, _ESCAPE + bytes([special[0] ^ 0x20]))
    return _BEGIN + content + _END


class Deframer:
    """Finds the messages in a stream of bytes. A damaged frame costs itself and no other."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, received: bytes) -> list[bytes]:
        *finished, rest = (self._unfinished + received).split(_END)
        self._unfinished = rest[-LONGEST_FRAME:]
        frames = (piece.rpartition(_BEGIN) for piece in finished)
        return [message for _, begun, content in frames if begun and (message := _unframe(content)) is not None]


def _unframe(escaped: bytes) -> bytes | None:
    first, *others = escaped.split(_ESCAPE)
    if not all(others):  # an escape before the end flag cancels the frame
        return None
    content = first + b"".join(bytes([piece[0] ^ 0x20]) + piece[1:] for piece in others)
    message = content[4:-2]
    sound = len(escaped) < LONGEST_FRAME and content[:4] == _HEADER + len(message).to_bytes(2)
    return message if sound and crc(content[:-2]) == content[-2:] else None
