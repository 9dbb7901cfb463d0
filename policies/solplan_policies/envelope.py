"""The outside of a policy file: its mark, version, compression and checksum (docs/policy-format.md)."""

import zlib

import msgpack

from solplan_policies.errors import PolicyError

NEWEST_VERSION = 2
MAX_FILE_BYTES = 64 * 2**20
MAX_PAYLOAD_BYTES = 256 * 2**20

_MARK = b"\x95\xaesolplan-policy"  # an array of five, and its first item
_CHECKSUM_HEAD = b"\xc4\x04"  # a binary item of four bytes
_LARGE_PAYLOAD_BYTES = 4 * 2**20


def seal(version: int, payload: bytes) -> bytes:
    """The whole file for a payload."""
    # Small policies go over slow links, so their size counts; for large ones, planning time does.
    level = 6 if len(payload) < _LARGE_PAYLOAD_BYTES else 1
    items = (version, len(payload), zlib.compress(payload, level))
    body = _MARK + b"".join(map(msgpack.packb, items)) + _CHECKSUM_HEAD
    _check_sizes(len(body) + 4, len(payload))
    return body + _checksum(body)


def unseal(data: bytes) -> tuple[int, bytes]:
    """The version and payload of a file, if the file is whole."""
    _check_sizes(len(data), 0)
    if not data:
        raise PolicyError("the policy is empty")
    if not _MARK.startswith(data[: len(_MARK)]):
        raise PolicyError("not a solplan policy")
    # Every version keeps the mark, the version byte and the checksum where they are.
    if len(data) < len(_MARK) + 5 or _checksum(memoryview(data)[:-4]) != data[-4:]:
        raise PolicyError("the policy is truncated or damaged: its checksum is wrong")
    version = data[len(_MARK)]
    if not 1 <= version <= NEWEST_VERSION:
        advice = "; it needs a newer solplan" if version else ""
        raise PolicyError(f"the policy has format version {version}, not 1 to {NEWEST_VERSION}{advice}")
    try:
        _, _, size, compressed, _ = msgpack.unpackb(data, max_array_len=5, max_map_len=0)
        if type(size) is not int or size < 0:
            raise ValueError("no size")
        _check_sizes(0, size)
        inflater = zlib.decompressobj()
        payload = inflater.decompress(compressed, size + 1)
    except (ValueError, TypeError, zlib.error, msgpack.UnpackException):
        raise PolicyError("the policy is malformed: its payload cannot be unpacked") from None
    if len(payload) != size or not inflater.eof or inflater.unused_data:
        raise PolicyError("the policy is malformed: its payload is not of the stated size")
    return version, payload


def _checksum(body: bytes | memoryview) -> bytes:
    return zlib.crc32(body).to_bytes(4, "big")


def _check_sizes(file: int, payload: int) -> None:
    if file > MAX_FILE_BYTES:
        raise PolicyError(f"the policy is too large: the limit is {MAX_FILE_BYTES >> 20} MiB")
    if payload > MAX_PAYLOAD_BYTES:
        raise PolicyError(f"the policy is too large: the limit is {MAX_PAYLOAD_BYTES >> 20} MiB unpacked")
