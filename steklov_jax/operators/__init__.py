"""The paper's matrices K, D, B, C, E and Q, and the Dirichlet-to-Neumann map.

All are jittable and differentiable. The matrices need one smooth curve, and act on values at
t = 2πj/n. ``alpha`` is a point inside a bounded domain, by default the furthest from its boundary.
"""

from steklov_jax.operators.dirichlet import dirichlet_to_flux, dirichlet_to_neumann
from steklov_jax.operators.matrices import (
    conjugation_matrix,
    differentiation_matrix,
    neumann_matrix,
    singular_matrix,
    steklov_matrix,
    wittich_matrix,
)

__all__ = [
    "conjugation_matrix",
    "differentiation_matrix",
    "dirichlet_to_flux",
    "dirichlet_to_neumann",
    "neumann_matrix",
    "singular_matrix",
    "steklov_matrix",
    "wittich_matrix",
]
