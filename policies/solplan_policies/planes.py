"""Long sequences of small integers, stored as planes: all the lowest bytes, then all the next ones.

Planes compress better than whole integers, and slicing makes them without a Python step for each number.
"""

import sys
from array import array
from collections.abc import Sequence

_TYPECODES = {1: "B", 2: "H", 3: "I", 4: "I"}
SIGNS = bytes(128) + b"\xff" * 128
"""Translates the highest plane of signed numbers to 0xff where they are negative, and to 0 elsewhere."""


def split(numbers: Sequence[int]) -> list[bytes]:
    """One to four planes, the least significant first; higher ones that are all zero are left out."""
    packed = numbers if isinstance(numbers, array) and numbers.itemsize <= 4 else array("I", numbers)
    planes = _all_planes(packed)
    while len(planes) > 1 and planes[-1] == bytes(len(packed)):
        planes.pop()
    return planes


def split_signed(numbers: Sequence[int]) -> list[bytes]:
    """One, two or four planes of numbers in two's complement, as few as hold them."""
    packed = numbers if isinstance(numbers, array) and numbers.typecode in "bhi" else array("i", numbers)
    planes = _all_planes(packed)
    while (half := len(planes) // 2) and planes[half:] == [planes[half - 1].translate(SIGNS)] * half:
        del planes[half:]
    return planes


def _all_planes(numbers: "array[int]") -> list[bytes]:
    raw, width = numbers.tobytes(), numbers.itemsize
    return [raw[_offset(k, width) :: width] for k in range(width)]


def join(planes: Sequence[bytes], *, signed: bool = False) -> "array[int]":
    """The numbers of one to four planes of equal length, in the narrowest array that holds them."""
    typecode = _TYPECODES[len(planes)]
    numbers = array(typecode.lower() if signed else typecode)
    width = numbers.itemsize
    raw = bytearray(width * len(planes[0]))
    for k, plane in enumerate(planes):
        raw[_offset(k, width) :: width] = plane
    numbers.frombytes(raw)
    return numbers


def _offset(plane: int, width: int) -> int:
    return plane if sys.byteorder == "little" else width - 1 - plane
