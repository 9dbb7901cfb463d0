"""The CSV of a campaign, which is also all that it needs in order to resume."""

import csv
import io
import math
import time
from pathlib import Path

from solplan_planner.readers.text import read_text
from solplan_policies.files import write_atomically
from solplan_tools.errors import UsageError
from solplan_tools.sweep.grid import Campaign
from solplan_tools.sweep.trial import Figures, Rows

_ADVICE = "choose another file, or add --restart to replace it"
# The file is written whole each time, so a large one is written less often.
_MOST_TIME_WRITING = 0.1


class Results:
    """Rows are kept in the order of their points, whatever the order in which they were finished."""

    def __init__(self, path: Path, campaign: Campaign, restart: bool) -> None:
        self._path, self._fingerprint = path, campaign.fingerprint()
        self._columns = [*(axis.column for axis in campaign.axes()), *Figures._fields, "campaign"]
        self._next_write, self._unsaved = 0.0, False
        self.rows: Rows = self._read() if path.is_file() and not restart else {}

    def add(self, rows: Rows) -> None:
        self.rows |= rows
        self._unsaved = True
        if (began := time.monotonic()) >= self._next_write or len(self.rows) < 1000:
            self.save()
            self._next_write = began + (time.monotonic() - began) / _MOST_TIME_WRITING

    def save(self) -> None:
        if not self._unsaved:
            return
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(self._columns)
        for point, figures in sorted(self.rows.items()):
            writer.writerow([*map(_cell, (*point, *figures)), self._fingerprint])
        # Without the mark, Excel takes UTF-8 for a legacy code page.
        write_atomically(
            self._path, text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")
        )
        self._unsaved = False

    def _read(self) -> Rows:
        """It bears what a spreadsheet does to separators and decimals, but no change of columns."""
        text, rows = read_text(self._path), {}
        delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
        reader = csv.reader(
            (line.rstrip(delimiter) for line in text.split("\n")), delimiter=delimiter, skipinitialspace=True
        )
        lines = ([cell.strip() for cell in line] for line in reader if "".join(line).strip())
        try:
            header = next(lines, self._columns)
            if [name.lower() for name in header] != [name.lower() for name in self._columns]:
                raise ValueError(f"its columns are not this sweep's: {', '.join(header)[:200]}")
            for *cells, fingerprint in lines:
                if len(cells) + 1 != len(header):
                    raise ValueError(f"the row has {len(cells) + 1} cells, not {len(header)}")
                if fingerprint != self._fingerprint:
                    raise ValueError("the row is for another mission, seed, number of runs or limit")
                numbers, split = list(map(_number, cells)), len(cells) - len(Figures._fields)
                value, bound, optimal, *rest = numbers[split:]
                rows[tuple(numbers[:split])] = Figures(value, bound, bool(optimal), *rest)
        except (ValueError, csv.Error) as error:
            raise UsageError(f"{self._path}:{reader.line_num}: cannot resume: {error}; {_ADVICE}") from None
        return rows


def _cell(number: float) -> str:
    # Twelve digits survive a spreadsheet, and hide the last bits in which two machines may differ.
    return str(number).lower() if isinstance(number, bool) else f"{number:.12g}"


def _number(cell: str) -> float:
    try:
        number = float({"true": "1", "false": "0"}.get(cell.lower(), cell).replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{cell[:40]!r} is not a number")
    return number
