"""Named tuples that helpers pass on as one address, and whose fields they read where they need them.

Numba passes a tuple as all its words. With dozens of arrays in it, that makes calls and compiling slow.
"""

import hashlib
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

_Fields = TypeVar("_Fields", bound=type)
# A field's numba type, and a function (context, builder, address of the tuple's words) that reads it.
Field = tuple[Any, Callable[[Any, Any, Any], Any]]


def by_reference(fields: _Fields) -> _Fields:
    """Mark a named tuple. Kernels can read its fields by name, but cannot make one, or unpack it."""
    fields.is_by_reference = True  # type: ignore[attr-defined]
    return fields


class Reference(types.Type):
    """The type of such a tuple. `kind` tells it from all others."""

    def __init__(self, kind: tuple[Any, ...], fields: dict[str, Field]) -> None:
        self.fields = fields
        super().__init__(name=f"{kind[0].__name__}_{hashlib.sha256(repr(kind).encode()).hexdigest()[:16]}")


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.IntType(64).as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        return kind.fields[name][0] if name in kind.fields else None


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, kind: Reference, address: Any, name: str) -> Any:
    return kind.fields[name][1](context, builder, address)
