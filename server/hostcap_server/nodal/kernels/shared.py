"""Named tuples that kernels pass by address.

Numba would copy all their arrays' shapes at every call, and take twice as long to compile that.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class _SharedType(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Shared({target})")

    @property
    def key(self) -> Any:
        return self.target


@register_model(_SharedType)
class _SharedModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _SharedType) -> None:
        pointer = manager.lookup(numba_type.target).get_value_type().as_pointer()
        super().__init__(manager, numba_type, pointer)


@infer_getattr
class _SharedAttributes(AttributeTemplate):
    key = _SharedType

    def generic_resolve(self, shared: _SharedType, name: str) -> Any:
        if name not in shared.target.fields:
            return None
        member = shared.target[shared.target.fields.index(name)]
        return _SharedType(member) if isinstance(member, types.BaseNamedTuple) else member


@lower_getattr_generic(_SharedType)
def _read_member(context: Any, builder: Any, shared: _SharedType, address: Any, name: str) -> Any:
    at = shared.target.fields.index(name)
    member = cgutils.gep_inbounds(builder, address, 0, at)
    return member if isinstance(shared.target[at], types.BaseNamedTuple) else builder.load(member)


@intrinsic
def share(typingctx: Any, value: Any) -> Any:
    """A named tuple's address, with its attributes. It lasts until the calling kernel returns."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return cgutils.alloca_once_value(builder, args[0])

    return _SharedType(value)(value), emit
