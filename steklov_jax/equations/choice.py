"""Which equation a domain has."""

from steklov_jax.boundary.nodes import Boundary
from steklov_jax.equations.interface import Equation
from steklov_jax.equations.laplace.equation import Laplace


def equation_of(boundary: Boundary) -> Equation:
    """A domain that names no equation has Laplace's."""
    return Laplace() if boundary.equation is None else boundary.equation
