"""Following the rover's telemetry: to the terminal, to a log, or both."""

import shutil
import sys
from collections.abc import Sequence

from solplan_executive.telemetry import Record, describe
from solplan_tools.ground.display import status_line
from solplan_tools.ground.station import Station
from solplan_tools.telemetry_log import LogWriter

RECENT_RECORDS = 20
_REFRESH_SECONDS = 1.0


async def download(station: Station, log: LogWriter) -> int:
    """Add to the log every record that it lacks. Returns how many that was."""
    await station.status()  # tells at once of a wrong key
    before = len(log.records)
    for record in log.records:
        station.skip(record.stream, record.number)
    while records := await station.fetch():
        log.append(records)
    return len(log.records) - before


async def watch(station: Station, log: LogWriter | None, until_end: bool) -> None:
    """Print each record, with the status on the last line of a terminal. An outage only delays it."""
    screen, first = _Screen(), True
    for record in log.records if log else ():
        station.skip(record.stream, record.number)

    def keep(records: Sequence[Record]) -> bool:
        if log:
            log.append(records)
        screen.show([describe(record) for record in records])
        return bool(records)

    try:
        while True:
            try:
                status = await station.status()
                if first and not log:
                    station.skip(status.stream, status.next_record - 1 - RECENT_RECORDS)
                first, ended, screen.footer = False, status.state.phase == "ended", status_line(status)
                while keep(records := await station.fetch()):
                    ended = records[-1].kind == "end" or (ended and records[-1].kind == "event")
                    if until_end and ended and records[-1].number >= status.next_record - 1:
                        break
                if until_end and ended:
                    return await station.confirm()
                if (
                    keep(records := await station.listen(_REFRESH_SECONDS))
                    and until_end
                    and records[-1].ended
                ):
                    return await station.confirm()
            except TimeoutError as error:
                screen.complain(f"{error}; still trying")
    finally:
        screen.footer = ""
        screen.show([])


class _Screen:
    def __init__(self) -> None:
        self.footer = "waiting for the rover"
        self.show([])

    def show(self, lines: Sequence[str]) -> None:
        text = "".join(line + "\n" for line in lines)
        if sys.stdout.isatty():
            text = "\r\x1b[K" + text + self.footer[: shutil.get_terminal_size().columns - 1]
        print(text, end="", flush=True)

    def complain(self, text: str) -> None:
        if text != self.footer and not sys.stdout.isatty():
            print(f"solplan: warning: {text}", file=sys.stderr)
        self.footer = text
        self.show([])
