"""Eigenpairs from the whole matrix. It takes time N³, but no cluster can defeat it."""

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


def whole_matrix(problem: Problem, width: int) -> Eigenpairs:
    """The ``width`` largest eigenpairs, by LAPACK or cuSOLVER."""
    tick("diagonalising")
    images = problem.apply(xp.diag(problem.scale[0]))
    pairs = rayleigh_ritz(problem, None, images, width, Eigensolver.WHOLE_MATRIX)
    failed = ~xp.isfinite(pairs.values[0]), Status.NOT_FINITE
    status = first_that_holds(failed, otherwise=Status.CONVERGED)
    return pairs._replace(status=status).checked(problem.k)
