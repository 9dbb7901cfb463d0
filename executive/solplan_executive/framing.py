"""Frames: a payload and its CRC-32, escaped and delimited as in SLIP (RFC 1055).

A frame starts and ends with the delimiter, so noise, boot text or a torn write costs no later frame.
"""

import zlib

END, _ESC = b"\xc0", b"\xdb"
_ESCAPED_END, _ESCAPED_ESC = b"\xdb\xdc", b"\xdb\xdd"


def frame(payload: bytes) -> bytes:
    body = payload + _checksum(payload)
    return END + body.replace(_ESC, _ESCAPED_ESC).replace(END, _ESCAPED_END) + END


class Deframer:
    """Finds the sound payloads of at most `limit` bytes in a stream. It never raises."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._unfinished = b""

    def feed(self, data: bytes) -> list[bytes]:
        *finished, rest = (self._unfinished + data).split(END)
        # What follows of an endless frame fails its checksum.
        self._unfinished = rest if len(rest) <= 2 * (self._limit + 4) else b""
        bodies = (raw.replace(_ESCAPED_END, END).replace(_ESCAPED_ESC, _ESC) for raw in finished if raw)
        return [b[:-4] for b in bodies if 4 < len(b) <= self._limit + 4 and _checksum(b[:-4]) == b[-4:]]


def _checksum(payload: bytes) -> bytes:
    return zlib.crc32(payload).to_bytes(4, "big")
