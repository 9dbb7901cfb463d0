"""JSON at the speed of the standard parser. Lines are found only when a message needs one."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from solplan_planner.mission.places import show
from solplan_planner.readers.document import MAX_DEPTH, Document, Keys, PlacedError
from solplan_planner.readers.text import line_at

_TOKEN = re.compile(r'("(?:[^"\\]++|\\.)*+")(\s*:)?|[\[\]{}]|[^\s,:\[\]{}"]+')
_LONGEST_NUMBER = 1000


class _DuplicateKeyError(ValueError):
    pass


def parse_json(text: str, file: Path) -> Document:
    def line_of(keys: Keys) -> int:
        return line_at(text, next((token.start() for found, token in _parts(text) if found == keys), 0))

    try:
        return Document(file, json.loads(text, object_pairs_hook=_mapping), line_of)
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at").removesuffix(" starting")
        rest = text[error.pos : error.pos + 1]
        if rest in ("]", "}") and text[: error.pos].rstrip().endswith(","):
            cause = "remove the comma before this bracket"
        elif rest in ("/", "#"):
            cause = "comments are for YAML files only"
        raise PlacedError.at(
            file, error.lineno, f"not valid JSON at column {error.colno}: {cause[0].lower()}{cause[1:]}"
        ) from None
    except (ValueError, RecursionError):
        offset, cause = _first_fault(text)
        raise PlacedError.at(file, line_at(text, offset), cause) from None


def _mapping(pairs: list[tuple[str, object]]) -> dict[str, object]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise _DuplicateKeyError
    return mapping


def _first_fault(text: str) -> tuple[int, str]:
    """Where and why the parser gave up on text that is well formed so far."""
    seen: list[dict[str | int, int]] = []
    for keys, token in _parts(text):
        if len(keys) > MAX_DEPTH:
            return token.start(), f"nested past the limit of {MAX_DEPTH} levels"
        if not token[1] and len(token[0]) > _LONGEST_NUMBER:
            return token.start(), "a number has too many digits"
        if token[0] in "{[":
            seen[len(keys) :] = [{}]
        elif token[2]:
            first = seen[len(keys) - 1].setdefault(keys[-1], token.start())
            if first != token.start():
                return token.start(), f"duplicate key {show(keys[-1])}, first on line {line_at(text, first)}"
    return 0, "not valid JSON"


def _parts(text: str) -> Iterator[tuple[Keys, re.Match[str]]]:
    """Each key and the first token of each value, with the keys that lead to it."""
    keys: list[str | int] = []
    for token in _TOKEN.finditer(text):
        if token[0] in "]}":
            keys.pop()
            continue
        if token[2]:
            keys[-1] = json.loads(token[1])
        elif keys and isinstance(keys[-1], int):
            keys[-1] += 1
        yield tuple(keys), token
        if token[0] in "{[":
            keys.append(-1 if token[0] == "[" else "")
