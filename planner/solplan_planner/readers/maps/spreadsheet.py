"""CSV as spreadsheets save it: finding the header, the delimiter and the decimal mark."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from solplan_planner.mission.errors import MissionError
from solplan_planner.mission.places import show
from solplan_planner.readers.document import PlacedError
from solplan_planner.readers.text import read_text

DELIMITERS = (",", ";", "\t", "|")
MAX_ROWS_ABOVE_HEADER = 50
MAX_ROWS = 20_000
MAX_COLUMNS = 2_000

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff")) | {0xA0: " ", 0x202F: " ", 0x2009: " "}
_NUMBERS = {
    mark: re.compile(
        rf"([-+]?)([1-9]\d{{0,2}}([{groupers}])\d{{3}}(?:\3\d{{3}})*|\d*)(?:[{mark}](\d*))?(?:[eE]([-+]?\d{{1,3}}))?",
        re.ASCII,
    )
    for mark, groupers in ((".", ", '\u2019"), (",", ". '\u2019"))
}


@dataclass(frozen=True)
class CsvOptions:
    """What a map may say about its CSV files, where they are ambiguous."""

    encoding: str | None = None
    decimal: str | None = None
    delimiter: str | None = None


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    header_line: int
    rows: list[tuple[int, list[str]]]
    """The line and the trimmed cells of each row that is not blank."""
    delimiter: str


def read_sheet(file: Path, options: CsvOptions, score: Callable[[list[str]], int]) -> Sheet:
    """The table under the first of the rows that `score` finds most like a header."""
    text = read_text(file, options.encoding, "save it as UTF-8, or give the map `csv: {encoding: NAME}`")
    best, found = 0, None
    for delimiter in [options.delimiter] if options.delimiter else DELIMITERS:
        try:
            for line, cells in islice(_rows(text, delimiter, file, strict=False), MAX_ROWS_ABOVE_HEADER + 1):
                if (likeness := score(cells)) > best:
                    best, found = likeness, (cells, line, delimiter)
        except PlacedError:
            continue
    if found is None:
        return Sheet([], 1, [], ",")
    header, header_line, delimiter = found
    # A title may hold stray quotes, so strict reading starts at the header.
    table = "\n" * (header_line - 1) + text.split("\n", header_line - 1)[-1]
    rows = [row for row in islice(_rows(table, delimiter, file), MAX_ROWS + 2) if row[1] != header]
    if len(rows) > MAX_ROWS:
        raise PlacedError.at(file, rows[-1][0], f"the file is past the limit of {MAX_ROWS:,} rows")
    return Sheet(header, header_line, rows, delimiter)


def _rows(text: str, delimiter: str, file: Path, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    # Space after a closing quote is harmless, but a strict reader refuses it.
    text = re.sub(rf'" ++(?=[{re.escape(delimiter)}\n]|\Z)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for row in reader:
            cells = [cell.translate(_INVISIBLE).strip() for cell in row] if any(row) else []
            while cells and not cells[-1]:
                cells.pop()
            if len(cells) > MAX_COLUMNS:
                raise PlacedError.at(file, line, f"the row is past the limit of {MAX_COLUMNS:,} columns")
            if cells and not (len(cells) == 1 and cells[0].startswith("#")):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise PlacedError.at(file, line, f"not valid CSV ({error}); check the quotes in this row") from None


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that a file's numbers show it to use; None if they leave that open."""
    shown: set[str] = set()
    for cell in cells:
        readings = _readings(cell)
        if len(readings) == 1:
            shown.update(readings)
        elif delimiter == "," and "." in cell and "," not in cell:
            # With commas between the cells, 1.250 is the plain way to write one and a quarter.
            shown.add(".")
    return shown.pop() if len(shown) == 1 else None


def number(cell: str, mark: str | None) -> int | float:
    """The number in a cell, which may be grouped in thousands or be a percentage."""
    readings = _readings(cell)
    if not readings:
        raise MissionError(f"expected a number, not {show(cell)}")
    if mark in readings:
        return readings[mark]
    if len(set(readings.values())) > 1:
        raise MissionError(
            f"{show(cell)} is ambiguous: it may be {readings['.']:g} or {readings[',']:g}; "
            'give the map `csv: {decimal: "."}` or `csv: {decimal: ","}`'
        )
    return next(iter(readings.values()))


def _readings(cell: str) -> dict[str, int | float]:
    """The cell's value under each decimal mark with which it is a number."""
    digits = cell.replace("\u2212", "-").removesuffix("%").rstrip()
    readings = {}
    for mark, pattern in _NUMBERS.items():
        if (parts := pattern.fullmatch(digits)) and (parts[2] or parts[4]):
            exponent = int(parts[5] or 0) - 2 * cell.endswith("%")
            value = float(f"{parts[1]}{re.sub('[^0-9]', '', parts[2])}.{parts[4] or 0}e{exponent}")
            readings[mark] = int(value) if value.is_integer() else value
    return readings
