"""Calling one kernel from another by its address.

Numba copies a function that is called by name into its caller, and optimises it again there. For a large one, that is
most of the time that compiling takes. Called by address, it is compiled once, and only if an instance needs it.
"""

from typing import Any

import numba
from numba.extending import NativeValue, intrinsic, models, register_model, typeof_impl, unbox

from ato_gym._kernels.compiler import kind_of

_TYPES: dict[Any, Any] = {}


class Link(int):
    """The address of a kernel, compiled for arguments like `examples`. It is valid in this process alone.

    is_needed: if not, nothing is compiled, and the link must never be called.
    """

    _numba_type_: Any

    def __new__(cls, kernel: Any, result: type, *examples: Any, is_needed: bool = True) -> "Link":
        if (key := (result, kind_of(examples))) not in _TYPES:
            _TYPES[key] = _LinkType(numba.typeof(result())(*map(numba.typeof, examples)))
        signature, address = _TYPES[key].signature, 0
        if is_needed:
            kernel.compile(signature.args)
            code = kernel.overloads[signature.args]
            assert code.signature == signature
            address = code.library.get_pointer_to_function(code.fndesc.llvm_func_name)
        self = super().__new__(cls, address)
        self._numba_type_ = _TYPES[key]
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("an address cannot be copied; link the kernel again")


class _LinkType(numba.types.Type):
    def __init__(self, signature: Any) -> None:
        self.signature = signature
        super().__init__(f"link({signature})")


typeof_impl.register(Link)(lambda link, context: link._numba_type_)
register_model(_LinkType)(models.OpaqueModel)
unbox(_LinkType)(lambda kind, number, context: NativeValue(context.pyapi.long_as_voidptr(number)))


@intrinsic
def call(typing: Any, link: Any, arguments: Any) -> Any:
    """In a kernel, the result of the linked one for a tuple of `arguments`."""
    result, kinds = link.signature.return_type, link.signature.args

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        function = builder.bitcast(values[0], convention.get_function_type(result, kinds).as_pointer())
        given = [builder.extract_value(values[1], k) for k in range(len(kinds))]
        status, value = convention.call_function(builder, function, result, kinds, given)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return value

    return result(link, numba.types.Tuple(kinds)), build
