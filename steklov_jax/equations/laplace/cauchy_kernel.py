"""The Cauchy kernel 1/(η − z). Dense, compressed and multipole sums all take it from here."""

from typing import Any

import numpy as np

from steklov_jax.backends.arrays import xp


def cauchy(x: Any, y: Any, skip: Any = None, squares: Any = None) -> tuple[Any, Any]:
    """The a and b with 1/(x + iy) = a − ib. Both are 0 where ``skip`` is true.

    A caller that already has the ``squares`` x² + y² may pass them.
    """
    squares = x * x + y * y if squares is None else squares
    # Mask before dividing: a 0/0 that is masked afterwards still spoils a reverse derivative.
    inverse = 1 / (squares if skip is None else xp.where(skip, np.inf, squares))
    return x * inverse, y * inverse


def complex_cauchy(z: np.ndarray) -> np.ndarray:
    """1/z, for NumPy arrays."""
    real, minus_imag = cauchy(z.real, z.imag)
    result = np.empty(z.shape, complex)
    result.real = real
    np.negative(minus_imag, out=result.imag)
    return result
