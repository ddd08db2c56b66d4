"""How kernels are compiled.

They release the GIL and run on our own threads, because numba's parallel mode can abort the
process when two runs enter it at once. numba's cache watches only a kernel's own file, so a kernel
calls helpers from that file alone.
"""

from numba import njit

kernel = njit(nogil=True, cache=True, fastmath=True, error_model="numpy")
inline = njit(inline="always", fastmath=True, error_model="numpy")
