"""Lists, records and dicts as arrays, in which many runs can each look up something different at once."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import chain, count
from operator import or_

import numpy as np
from numpy.typing import NDArray

from solplan_sim.monte_carlo.ticks import Integers

MISSING = -1
_WORD_BITS = 63
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Lists:
    """A list of numbers for each key below `size`. Keys that are not given have empty ones."""

    def __init__(self, lists: Mapping[int, Sequence[int]], size: int) -> None:
        self._lengths = np.zeros(size, np.intp)
        self._lengths[list(lists)] = list(map(len, lists.values()))
        self._starts = np.cumsum(self._lengths) - self._lengths
        self._items = np.fromiter(chain.from_iterable(lists[key] for key in sorted(lists)), np.intp)

    def rounds(self, keys: Integers) -> Iterator[tuple[Integers, Integers]]:
        """The first items of the keys' lists, then the second, and so on, with the places that have one."""
        places, starts, lengths = np.arange(len(keys)), self._starts[keys], self._lengths[keys]
        for turn in range(lengths.max(initial=0)):
            if not (longer := lengths > turn).all():
                places, starts, lengths = places[longer], starts[longer], lengths[longer]
            yield places, self._items[starts + turn]


class Fields:
    """Small numbers side by side in the words of a row."""

    def __init__(self, highest: Sequence[int]) -> None:
        layout, word, shift = [], 0, 0
        for bits in (number.bit_length() for number in highest):
            if shift + bits > _WORD_BITS:
                word, shift = word + 1, 0
            layout.append((word, shift, (1 << bits) - 1))
            shift += bits
        self._words, self._shifts, self.full = np.array(layout, np.intp).reshape(-1, 3).T.copy()
        self.width = word + 1

    def blank(self, size: int) -> Integers:
        return np.zeros((size, self.width), np.intp)

    def read(self, rows: Integers, places: Integers, fields: Integers | int) -> Integers:
        words = rows.ravel()[places * self.width + self._words[fields]]
        return np.asarray(words >> self._shifts[fields] & self.full[fields])

    def write(self, rows: Integers, places: Integers, fields: Integers | int, values: Integers | int) -> None:
        """The rows must be contiguous, and no place may be given twice."""
        flat, words, shifts = rows.ravel(), places * self.width + self._words[fields], self._shifts[fields]
        flat[words] = flat[words] & ~(self.full[fields] << shifts) | values << shifts

    def row(self, values: Mapping[int, int]) -> Integers:
        row = np.zeros(self.width, np.intp)
        for field, value in values.items():
            row[self._words[field]] |= value << self._shifts[field]
        return row


class RowDict:
    """From rows of words to numbers. Of equal rows, the first counts."""

    def __init__(self, rows: Integers, values: Integers) -> None:
        self._salt, self._hashes, firsts, _ = _hashed(rows)
        self._rows, self._values = rows[firsts], values[firsts]

    def get(self, rows: Integers) -> Integers:
        """The value of each row, or MISSING."""
        if not len(self._rows):
            return np.full(len(rows), MISSING)
        places = np.minimum(np.searchsorted(self._hashes, row_hashes(rows, self._salt)), len(self._rows) - 1)
        differences = reduce(or_, (self._rows.take(places, 0) ^ rows).T)
        return np.where(differences, MISSING, self._values[places])


def distinct_rows(rows: Integers) -> tuple[Integers, Integers]:
    """The first place of each distinct row, and which of them stands at each place."""
    return _hashed(rows)[2:]


def distinct_pairs(first: Integers, second: Integers) -> tuple[Integers, Integers, Integers]:
    """Both halves of the distinct pairs of two arrays (neither negative), and which is at each place."""
    span = int(second.max(initial=0)) + 1
    codes = first * span + second
    low = int(codes.min()) if codes.size else 0
    if codes.max(initial=0) - low < 8 * len(codes):
        # Marking the codes that occur is much faster than sorting them.
        occurs = np.bincount(codes - low) > 0
        keys, which = np.flatnonzero(occurs) + low, (np.cumsum(occurs) - 1)[codes - low]
    else:
        keys, which = np.unique(codes, return_inverse=True)
    return keys // span, keys % span, which


def spread(places: Integers, items: Integers, size: int) -> Integers:
    """An array with these items at their places, and MISSING at all others."""
    array = np.full(size, MISSING)
    array[places] = items
    return array


def _hashed(rows: Integers) -> tuple[int, NDArray[np.uint64], Integers, Integers]:
    """A salt with which no two rows collide, their distinct hashes, and what `distinct_rows` returns."""
    for salt in count():
        hashes, firsts, which = np.unique(row_hashes(rows, salt), return_index=True, return_inverse=True)
        if len(firsts) == len(rows) or np.array_equal(rows[firsts[which]], rows):
            break
    return salt, hashes, firsts, which


def row_hashes(rows: Integers, salt: int = 0) -> NDArray[np.uint64]:
    hashes = np.full(len(rows), salt, np.uint64) * _MIXER
    for column in rows.view(np.uint64).T:
        hashes ^= column
        hashes *= _MIXER
        hashes ^= hashes >> np.uint64(32)
    return hashes
