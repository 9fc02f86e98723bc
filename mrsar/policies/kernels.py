"""How the policies' loops are compiled."""

from numba import njit

kernel = njit(cache=True, nogil=True)

# For kernels that allocate nothing. With reference counting, each call would touch the count of
# every array in the tuples that it is passed, which costs more than these small kernels' work.
inner_kernel = njit(cache=True, nogil=True, _nrt=False, forceinline=True, no_cpython_wrapper=True)
