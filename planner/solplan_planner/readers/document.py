"""A YAML or JSON file as plain data that can still say on which line each part stood."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from solplan_planner.mission.errors import MissionError

MAX_DEPTH = 32

Keys: TypeAlias = tuple[str | int, ...]


class PlacedError(MissionError):
    """An error whose message already begins with its file and line."""

    @classmethod
    def at(cls, file: Path, line: int, cause: object) -> "PlacedError":
        return cls(f"{file}:{line}: {cause}")


@dataclass(frozen=True)
class Document:
    file: Path
    data: object
    """Dictionaries with string keys, lists and scalars. Parts may be shared, so never change it."""
    line_of_existing: Callable[[Keys], int]

    def line(self, keys: Keys) -> int:
        """The line of the part at `keys`, or of the nearest part around it that the file has."""
        spellings = [keys]
        if keys[:1] == ("actions",) and len(keys) > 2:
            # An action and its outcome are one to the model, and either may have what it complains of.
            spellings.append(
                keys[:2] + keys[4:] if keys[2] == "outcomes" else (*keys[:2], "outcomes", 0, *keys[2:])
            )
        found = [(self._existing(spelling), spelling) for spelling in spellings]
        existing, _ = min(
            found, key=lambda pair: len(pair[1]) - len(pair[0]) if len(pair[1]) > 2 else len(keys)
        )
        return self.line_of_existing(existing)

    @contextmanager
    def placing_errors(self) -> Iterator[None]:
        """Begin the message of any MissionError with this file and the line."""
        try:
            yield
        except PlacedError:
            raise
        except MissionError as error:
            raise PlacedError.at(self.file, self.line(error.path), error) from None

    def _existing(self, keys: Keys) -> Keys:
        part = self.data
        for depth, key in enumerate(keys):
            if isinstance(part, dict) and key in part:  # noqa: SIM114
                part = part[key]
            elif isinstance(part, list) and isinstance(key, int) and key < len(part):
                part = part[key]
            else:
                return keys[:depth]
        return keys
