"""Calling one kernel from another by its address.

Numba copies a function that is called by name into its caller, and optimises it again there. For a large one, that is
most of the time that compiling takes. Called by address, it is compiled once, and only if an instance needs it.
"""

from typing import Any

import numba
from numba.extending import intrinsic

from ato_gym._kernels.compiler import kind_of
from ato_gym._kernels.pinning import Address, AddressType

_TYPES: dict[Any, Any] = {}


class Link(Address):
    """The address of a kernel, compiled for arguments like `examples`.

    is_needed: if not, nothing is compiled, and the link must never be called.
    """

    def __new__(cls, kernel: Any, result: type, *examples: Any, is_needed: bool = True) -> "Link":
        if (key := (result, kind_of(examples))) not in _TYPES:
            _TYPES[key] = AddressType(numba.typeof(result())(*map(numba.typeof, examples)))
        signature, address = _TYPES[key].target, 0
        if is_needed:
            kernel.compile(signature.args)
            code = kernel.overloads[signature.args]
            assert code.signature == signature
            address = code.library.get_pointer_to_function(code.fndesc.llvm_func_name)
        self = super().__new__(cls, address)
        self._numba_type_ = _TYPES[key]
        return self


@intrinsic
def call(typing: Any, link: Any, arguments: Any) -> Any:
    """In a kernel, the result of the linked one for a tuple of `arguments`."""
    result, kinds = link.target.return_type, link.target.args

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        function = builder.bitcast(values[0], convention.get_function_type(result, kinds).as_pointer())
        given = [builder.extract_value(values[1], k) for k in range(len(kinds))]
        status, value = convention.call_function(builder, function, result, kinds, given)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return value

    return result(link, numba.types.Tuple(kinds)), build
