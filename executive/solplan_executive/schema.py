"""Frozen dataclasses to and from plain data, so that each message and record is declared only once.

Unknown keys are ignored and a key with a default may be left out or nil: so formats grow within a version.
"""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin

T = TypeVar("T")
_Reader = Callable[[Any], Any]
_WORDS = {str: "text", int: "an integer", bool: "true or false", float: "a number", bytes: "bytes"}
_AS_THEY_ARE = {*_WORDS, dict}


class SchemaError(ValueError):
    """The data has not the declared shape. The message gives the path to the fault."""


def changed(item: T, **changes: Any) -> T:
    """As `dataclasses.replace`, but several times quicker, since it checks nothing."""
    copy = object.__new__(type(item))
    vars(copy).update(vars(item), **changes)
    return copy


def to_plain(item: Any) -> Any:
    """Dicts, lists and scalars for `item`, without the fields that are None."""
    if isinstance(item, tuple):
        return [part if type(part) in _AS_THEY_ARE else to_plain(part) for part in item]
    if is_dataclass(item):
        return {
            name: value if type(value) in _AS_THEY_ARE else to_plain(value)
            for name, value in vars(item).items()
            if value is not None
        }
    return item


def from_plain(kind: type[T], data: object) -> T:
    return cast(T, _reader(cast(Any, kind))(data))


@cache
def _reader(kind: Any) -> _Reader:
    origin, arguments = get_origin(kind), get_args(kind)
    if is_dataclass(kind):
        return _dataclass_reader(kind)
    if origin is Literal:
        return lambda data: data if data in arguments else _fail(f"one of {', '.join(arguments)}")
    if origin in (Union, UnionType):
        others = [argument for argument in arguments if argument is not NoneType]
        if len(others) == 1:
            read = _reader(others[0])
            return lambda data: None if data is None else read(data)
        return lambda data: (
            data if type(data) in arguments else _fail(" or ".join(map(_WORDS.__getitem__, others)))
        )
    if origin is tuple:
        read = _reader(arguments[0])
        return lambda data: tuple(map(read, _expect(data, list, "a list")))
    if origin is Mapping:
        key, value = map(_reader, arguments)
        return lambda data: {key(k): _at(k, value, v) for k, v in _expect(data, dict, "a map").items()}
    if kind is float:
        return lambda data: (
            float(data) if type(data) is int and abs(data) < 2**1000 else _expect(data, float, "a number")
        )
    return lambda data: _expect(data, kind, _WORDS[kind])


def _dataclass_reader(kind: Any) -> _Reader:
    parts = [
        (
            field.name,
            _reader(cast(Any, field.type)),
            field.default is MISSING and field.default_factory is MISSING,
        )
        for field in fields(kind)
    ]

    def read(data: Any) -> Any:
        _expect(data, dict, "a map")
        values = {}
        for name, reader, required in parts:
            if data.get(name) is not None:
                values[name] = _at(name, reader, data[name])
            elif required:
                raise SchemaError(f"{name}: missing")
        return kind(**values)

    return read


def _at(name: object, read: _Reader, data: object) -> Any:
    try:
        return read(data)
    except SchemaError as error:
        raise SchemaError(f"{name}: {error}") from None


def _expect(data: Any, kind: type, words: str) -> Any:
    return data if type(data) is kind else _fail(words)


def _fail(words: str) -> Any:
    raise SchemaError(f"expected {words}")
