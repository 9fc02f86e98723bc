"""How the policies' loops are compiled."""

from typing import Any

from numba import njit

kernel = njit(cache=True, nogil=True)

# For kernels that allocate nothing. With reference counting, each call would touch the count of
# every array in the tuples that it is passed, which costs more than these small kernels' work.
_INNER: dict[str, Any] = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True}
inner_kernel = njit(cache=True, nogil=True, **_INNER)
