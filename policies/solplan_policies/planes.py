"""Long sequences of small integers, stored as planes: all the lowest bytes, then all the next ones.

Planes compress better than whole integers, and slicing makes them without a Python step for each number.
"""

import sys
from array import array
from collections.abc import Sequence

_TYPECODES = {1: "B", 2: "H", 3: "I", 4: "I"}


def split(numbers: Sequence[int]) -> list[bytes]:
    """One to four planes, the least significant first; higher ones that are all zero are left out."""
    packed = numbers if isinstance(numbers, array) and numbers.itemsize <= 4 else array("I", numbers)
    raw, width = packed.tobytes(), packed.itemsize
    planes = [raw[_offset(k, width) :: width] for k in range(width)]
    while len(planes) > 1 and planes[-1] == bytes(len(packed)):
        planes.pop()
    return planes


def join(planes: Sequence[bytes]) -> "array[int]":
    """The numbers of one to four planes of equal length, in the narrowest array that holds them."""
    numbers = array(_TYPECODES[len(planes)])
    width = numbers.itemsize
    raw = bytearray(width * len(planes[0]))
    for k, plane in enumerate(planes):
        raw[_offset(k, width) :: width] = plane
    numbers.frombytes(raw)
    return numbers


def _offset(plane: int, width: int) -> int:
    return plane if sys.byteorder == "little" else width - 1 - plane
