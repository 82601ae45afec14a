"""Eigenpairs from the whole matrix. It takes time N³, but no cluster can defeat it."""

from jaxtyping import Array, Float

from steklov_jax.backends.arrays import xp
from steklov_jax.linalg.eigenpairs import (
    Eigenpairs,
    Eigensolver,
    Problem,
    Status,
    first_that_holds,
    rayleigh_ritz,
)
from steklov_jax.progress import tick


def whole_matrix(problem: Problem, matrix: Float[Array, "N N"], width: int) -> Eigenpairs:
    """The ``width`` largest eigenpairs, by LAPACK or cuSOLVER, given the matrix of R."""
    tick("diagonalising")
    images = problem.scale.T * matrix
    pairs = rayleigh_ritz(problem, None, images, width, Eigensolver.WHOLE_MATRIX)
    failed = ~xp.isfinite(pairs.values[0]), Status.NOT_FINITE
    status = first_that_holds(failed, otherwise=Status.CONVERGED)
    return pairs._replace(status=status).checked(problem.k)
