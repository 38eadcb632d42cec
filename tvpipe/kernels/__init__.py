"""Serial Numba loops that release the GIL. They check nothing: the solvers do."""

__all__ = [
    "bregman", "chambolle", "changes", "covariance", "descent", "gap", "laplace", "outliers",
    "primal_dual", "refit", "regularisers", "simd", "spectra", "steering", "stencil", "tents",
]
