"""Calling a compiled kernel from other compiled code without compiling it again."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core import cgutils
from numba.extending import intrinsic

from bayes_fertility.numerics.compiling import jit

_dispatcher = cache(jit)


def by_address(function: Callable[..., Any], *constants: Any) -> Callable[[tuple], Any]:
    """For compiled code: ``call(arguments)`` gives ``function(*constants, *arguments)``.

    An ordinary call copies the callee into its caller and optimises both again, and PyTensor and nutpie nest
    their callers several deep: a minute for each model. This one jumps to the machine code that is cached on
    disk.
    """
    compiled: Any = function if hasattr(function, "overloads") else _dispatcher(function)
    known = tuple(map(numba.typeof, constants))

    @intrinsic
    def call(_: Any, arguments: Any) -> tuple:
        types = (*known, *map(numba.types.unliteral, arguments))
        compiled.compile(types)
        result = compiled.overloads[types]
        returned, address = (
            result.signature.return_type,
            result.library.get_pointer_to_function(result.fndesc.llvm_func_name),
        )

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            given = [
                context.get_constant_generic(builder, *pair) for pair in zip(known, constants, strict=True)
            ]
            kind = context.call_conv.get_function_type(returned, types).as_pointer()
            pointer = builder.bitcast(
                context.add_dynamic_addr(builder, address, info=result.fndesc.qualname), kind
            )
            given += cgutils.unpack_tuple(builder, values[0])
            status, value = context.call_conv.call_function(builder, pointer, returned, types, given)
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
            return value

        return returned(arguments), generate

    return call
