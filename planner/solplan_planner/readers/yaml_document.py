"""YAML 1.2 (its core schema, and merge keys), built from the events of PyYAML's parser.

PyYAML's own constructor reads YAML 1.1, where `no` is false and `2e-2` is a word, and it has no limits.
"""

import re
from pathlib import Path
from typing import Any

import yaml

from solplan_planner.mission.places import show
from solplan_planner.readers.document import MAX_DEPTH, Document, Keys, PlacedError
from solplan_planner.readers.text import line_at

MAX_ALIASED_VALUES = 1_000_000

_WORDS: dict[str, object] = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
_NUMBER = re.compile(
    r"(?P<decimal>[-+]?[0-9]++)|(?P<based>0o[0-7]+|0x[0-9a-fA-F]+)"
    r"|(?P<float>[-+]?(?:\.[0-9]++|[0-9]++(?:\.[0-9]*+)?)(?:[eE][-+]?[0-9]++)?)"
    r"|[-+]?\.(?:inf|Inf|INF)|\.(?:nan|NaN|NAN)"
)
_TAG = "tag:yaml.org,2002:"
_TEXT_TAGS = ("!", _TAG + "str")
_TAGS = {None, *_TEXT_TAGS, *(_TAG + name for name in ("map", "seq", "int", "float", "bool", "null"))}


def parse_yaml(text: str, file: Path) -> Document:
    builder = _Builder(text, file)
    try:
        return Document(file, builder.build(), builder.line_of)
    except yaml.MarkedYAMLError as error:
        mark, opened = error.problem_mark, error.context_mark
        line = mark.line + 1 if mark else 1
        cause = f"not valid YAML: {error.problem}"
        if error.context and opened:
            cause += f" ({error.context} that starts on line {opened.line + 1})"
        nearby = "\n".join(text.split("\n", line)[max(0, line - 2) : line])
        if re.search(r"^ *\t", nearby, re.MULTILINE):
            cause += "; indent with spaces, not tabs"
        elif "\xa0" in nearby:
            cause += "; replace the no-break space here, or on the line above, with a plain one"
        raise PlacedError.at(file, line, cause) from None
    except yaml.reader.ReaderError as error:
        line = line_at(text, max(0, text.find(chr(error.character))))
        raise PlacedError.at(file, line, f"not valid YAML: {error.reason}") from None


def plain_scalar(text: str) -> object:
    """What an unquoted word means."""
    number = _NUMBER.fullmatch(text)
    if number is None:
        return _WORDS.get(text, text)
    if number.lastgroup == "based":
        return int(text, 0)
    if number.lastgroup == "decimal" and len(text) < 100:
        return int(text)
    return float(text if number.lastgroup else text.replace(".", ""))


class _Builder:
    def __init__(self, text: str, file: Path) -> None:
        self._next: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)(text).get_event
        self._file = file
        self._root: Any = None
        self._lines: dict[int, dict[str | int, int]] = {}
        self._anchors: dict[str, tuple[object, int]] = {}
        self._values = self._aliased = 0

    def build(self) -> object:
        self._next()
        while isinstance(self._next(), yaml.DocumentStartEvent):
            event = self._next()
            if self._root is None:
                self._root = self._value(event, 0)
            elif self._value(event, 0) is not None:
                raise self._error(event, "a second YAML document starts here; a file holds one mission")
            self._next()
        return self._root

    def line_of(self, keys: Keys) -> int:
        part, line = self._root, 1
        for key in keys:
            part, line = part[key], self._lines[id(part)].get(key, line)
        return line

    def _value(self, event: Any, depth: int) -> object:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if event.tag not in _TAGS:
            raise self._error(event, f"the tag {show(event.tag.replace(_TAG, '!!'))} is not supported")
        before = self._values
        self._values += 1
        value: object
        if isinstance(event, yaml.ScalarEvent):
            is_text = event.tag in _TEXT_TAGS if event.tag else bool(event.style)
            value = event.value if is_text else plain_scalar(event.value)
        elif depth >= MAX_DEPTH:
            raise self._error(event, f"nested past the limit of {MAX_DEPTH} levels")
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._list(depth + 1)
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _alias(self, event: Any) -> object:
        if event.anchor not in self._anchors:
            raise self._error(event, f"the alias {show('*' + event.anchor)} has no complete anchor before it")
        value, size = self._anchors[event.anchor]
        self._values += size
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            raise self._error(event, f"aliases expand past the limit of {MAX_ALIASED_VALUES:,} values")
        return value

    def _list(self, depth: int) -> list[object]:
        items: list[object] = []
        lines: dict[str | int, int] = {}
        while not isinstance(event := self._next(), yaml.SequenceEndEvent):
            lines[len(items)] = event.start_mark.line + 1
            items.append(self._value(event, depth))
        self._lines[id(items)] = lines
        return items

    def _mapping(self, depth: int) -> dict[str, object]:
        mapping: dict[str, object] = {}
        lines: dict[str | int, int] = {}
        while not isinstance(event := self._next(), yaml.MappingEndEvent):
            key = self._value(event, depth)
            # Every key is a name, so it stays as it was spelt.
            key = event.value if isinstance(event, yaml.ScalarEvent) else key
            if not isinstance(key, str):
                raise self._error(event, f"a key must be a name, not {show(key)}")
            if key in lines:
                raise self._error(event, f"duplicate key {show(key)}, first on line {lines[key]}")
            lines[key] = event.start_mark.line + 1
            value = self._value(self._next(), depth)
            if key != "<<" or getattr(event, "style", None):
                mapping[key] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise self._error(event, f"only mappings can be merged, not {show(source)}")
                mapping.update({name: part for name, part in source.items() if name not in mapping})
        self._lines[id(mapping)] = lines
        return mapping

    def _error(self, event: Any, cause: str) -> PlacedError:
        return PlacedError.at(self._file, event.start_mark.line + 1, cause)
