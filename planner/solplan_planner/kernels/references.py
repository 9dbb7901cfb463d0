"""Passing a named tuple of arrays to compiled code as one pointer.

numba would copy every word of every array into every call. With the planner's tuples that is hundreds of
words, which makes calls dear and compilation several times slower.
"""

import zlib
from typing import Any, TypeVar

from numba import typeof, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

_Class = TypeVar("_Class", bound=type)


def by_reference(named_tuple: _Class) -> _Class:
    """Kernels may then read the tuple's fields by name, and do nothing else with it."""
    typeof_impl.register(named_tuple)(
        lambda value, _: _Reference(types.NamedTuple([typeof(field) for field in value], named_tuple))
    )
    return named_tuple


class _Reference(types.Type):  # type: ignore[misc]
    def __init__(self, fields: Any) -> None:
        self.fields = fields
        super().__init__(f"{fields.instance_class.__name__}_{zlib.crc32(str(fields).encode()):x}")

    def position(self, name: str) -> int:
        return int(self.fields.fields.index(name))


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.fields).get_value_type().as_pointer())


class _FieldTypes(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return reference.fields[reference.position(name)]


def _load_field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, reference.position(name)))


def _unbox(reference: _Reference, value: Any, call: Any) -> Any:
    native = call.unbox(reference.fields, value)
    return NativeValue(cgutils.alloca_once_value(call.builder, native.value), native.is_error, native.cleanup)


register_model(_Reference)(_Model)
infer_getattr(_FieldTypes)
lower_getattr_generic(_Reference)(_load_field)
unbox(_Reference)(_unbox)
