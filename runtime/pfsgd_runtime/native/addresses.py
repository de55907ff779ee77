"""Tables of routines: Python stores their addresses, and compiled code calls one by its address."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

from pfsgd_runtime.native.structs import numba_type_for
from pfsgd_runtime.native.views import Integers


def addresses_of(routines: Iterable[Any], signature: Any) -> Integers:
    """Compile `jit` functions of one signature, such as Callable[[int], None]."""
    return np.array([numba_type_for(signature).address_of(each) for each in routines], np.int64)


def routine_at(signature: Any) -> Callable[[int], Callable[..., None]]:
    """For compiled code: a function from an address to the routine of this signature there."""
    routine = numba_type_for(signature)

    def at(typing_context: Any, address: Any) -> Any:
        def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], cgutils.voidptr_t)

        return routine(types.int64), lower

    return intrinsic(at)
