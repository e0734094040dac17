"""Handing a kernel dozens of arrays for the cost of one number.

Numba converts every array of every argument at each call, which takes longer than one system's whole step. A pinned
value is converted once, and a kernel gets only the address of the result.
"""

from typing import Any

import numba
import numpy as np
from numba.extending import NativeValue, intrinsic, models, register_model, typeof_impl, unbox

from ato_gym._kernels.compiler import kernel, kind_of, unchecked

_WORDS = 16  # more than Numba needs to describe an array of up to three axes
_TYPES: dict[Any, Any] = {}


class AddressType(numba.types.Type):
    """target: the Numba type of a value, or the signature of a kernel."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"address({target})")


class Address(int):
    """One that a kernel can take as an argument. It is valid in this process alone."""

    _numba_type_: AddressType

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("an address cannot be copied; make it again from the copy of its target")


typeof_impl.register(Address)(lambda address, context: address._numba_type_)
register_model(AddressType)(models.OpaqueModel)
unbox(AddressType)(lambda kind, number, context: NativeValue(context.pyapi.long_as_voidptr(number)))


class Pinned(Address):
    """The address of nested tuples of arrays and numbers. It keeps them alive."""

    _kept: tuple[Any, ...]

    def __new__(cls, value: Any) -> "Pinned":
        memory = np.zeros(_WORDS * _leaves(value), np.int64)
        unchecked(_write, value, 0)(value, memory.ctypes.data)
        self = super().__new__(cls, memory.ctypes.data)
        if (kind := kind_of(value)) not in _TYPES:
            _TYPES[kind] = AddressType(numba.typeof(value))
        self._numba_type_, self._kept = _TYPES[kind], (value, memory)
        return self


def _leaves(value: Any) -> int:
    return sum(map(_leaves, value)) if isinstance(value, tuple) else 1


@intrinsic
def value_of(typing: Any, pinned: Any) -> Any:
    """In a kernel, the value that was pinned."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(builder.bitcast(arguments[0], context.get_value_type(pinned.target).as_pointer()))

    return pinned.target(pinned), build


@intrinsic
def _store(typing: Any, value: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[0], builder.inttoptr(arguments[1], arguments[0].type.as_pointer()))
        return context.get_dummy_value()

    return numba.types.none(value, address), build


@kernel
def _write(value: Any, address: int) -> None:
    _store(value, address)
