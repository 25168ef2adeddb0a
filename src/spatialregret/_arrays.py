"""Array type aliases, and the two array helpers that every layer needs."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs lose the precision, and often the kind, of arithmetic; so these two say it by name only.
FloatArray: TypeAlias = NDArray[Any]
ComplexArray: TypeAlias = NDArray[Any]
IntArray: TypeAlias = NDArray[np.intp]
BoolArray: TypeAlias = NDArray[np.bool_]
SparseArray: TypeAlias = Any  # scipy.sparse.csr_array, which ships without types

_Array = TypeVar("_Array", bound=NDArray[Any])


def frozen(array: _Array) -> _Array:
    """Make an array read-only, in place."""
    array.flags.writeable = False
    return array


def hermitian(stack: ComplexArray) -> ComplexArray:
    """The conjugate transpose of each matrix in a stack."""
    return stack.conj().swapaxes(-1, -2)
