"""Serial Numba loops that release the GIL. They check nothing: the solvers do."""
