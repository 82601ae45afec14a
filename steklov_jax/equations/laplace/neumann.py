"""The Neumann-to-Dirichlet map, the inverse of the paper's Q.

If f = γ + iμ is analytic in the domain, the imaginary part of Cauchy's formula reads
(I − N)γ = Mμ, and μ is the integral of the flux. So γ = −E·D⁻¹(flux). Where Q divides by
|η′| and differentiates, this multiplies and integrates. It keeps its digits as n grows, and
it accepts graded grids and weights that vanish.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from steklov_jax.backends.arrays import add_at, xp
from steklov_jax.boundary.nodes import Boundary
from steklov_jax.equations.laplace.double_layer import Solver, solve_double_layer
from steklov_jax.equations.laplace.kernels import apply_both, apply_kernel, kernel_matrix
from steklov_jax.equations.laplace.logarithms import (
    Logarithms,
    conjugate_from_flux,
    logarithms,
    split_flux,
    spread_strengths,
)
from steklov_jax.linalg.solves import Factors

# Up to this many nodes it pays to store the kernel M beside the factorisation.
_STORED_NODES = 4096


class Bordered(NamedTuple):
    """What solves for the flux through Dirichlet nodes: see mixed.py."""

    factors: Factors
    matrix: Float[Array, "N N"]
    held: Bool[Array, " N"]


class Assembled(NamedTuple):
    """The matrices that are worth storing when the map is applied many times."""

    solver: Solver
    logarithms: Logarithms | None = None
    singular: Float[Array, "N N"] | None = None  # the paper's M
    explicit: Float[Array, "N N"] | None = None  # the whole symmetrised map
    bordered: Bordered | None = None

    @property
    def lean(self) -> "Assembled":
        """Only what solves, so that the map is differentiable in the boundary."""
        return Assembled(self.solver, bordered=self.bordered)


def assemble(boundary: Boundary, solver: Solver, explicit: bool) -> Assembled:
    """Prepare the map. It is cheapest to form it outright if most of it will be used."""
    logs = logarithms(boundary)
    if (boundary.size > _STORED_NODES or solver.compressed) and not explicit:
        return Assembled(solver, logs)
    singular = kernel_matrix(boundary, "real")
    if not explicit:
        return Assembled(solver, logs, singular)

    # This is `neumann_to_dirichlet` on the identity, without its product of two matrices.
    # Integration is antisymmetric, so it may act on M instead, and the rest has low rank.
    nodes, share = xp.arange(boundary.size), boundary.mass / boundary.mass.sum()
    integrated = conjugate_from_flux(
        replace(boundary, orientation=-boundary.orientation), singular.T
    )
    integrated = add_at(integrated.T, (nodes, nodes), xp.array(1 / np.pi))
    matrix = solve_double_layer(boundary, solver, integrated)
    if logs is not None:
        strengths = split_flux(boundary, logs, xp.eye(boundary.size))[0]
        matrix = matrix + strengths @ (logs.values - logs.fluxes @ matrix)
    means = matrix @ share + share @ matrix
    means, matrix = means - means @ share / 2, matrix + matrix.T
    matrix -= means[None]  # it is ours, so in place
    matrix -= means[:, None]
    matrix /= 2
    return Assembled(solver, explicit=matrix)


def neumann_to_dirichlet(
    boundary: Boundary, stored: Assembled, flux: Float[Array, "m N"]
) -> Float[Array, "m N"]:
    """The traces, of zero weighted mean, of the harmonic functions with these fluxes.

    A flux is ∂u/∂n·ds at each node. Any net flux is taken out in proportion to the mass.
    Given ``stored.lean``, the result is differentiable in ``boundary``.
    """
    logs = stored.logarithms or logarithms(boundary)
    _, logarithmic, flux = split_flux(boundary, logs, _balanced(boundary, flux))
    singular = _singular(boundary, stored, conjugate_from_flux(boundary, flux), transpose=False)
    # The subtracted integrand tends to dμ on the diagonal, and dμ is the flux.
    traces = logarithmic + solve_double_layer(boundary, stored.solver, singular + flux / np.pi)
    return centred(boundary, traces)


def imbalance(boundary: Boundary, flux: Float[Array, "m N"], traces: Float[Array, "m N"]) -> Array:
    """What the double layer lacks for these traces to be those of these fluxes, but for a constant.

    It is small if they fit, so that even a rough solve with it gives an exact correction.
    """
    _, logarithmic, flux = split_flux(boundary, logarithms(boundary), _balanced(boundary, flux))
    real = traces - logarithmic
    lack = apply_both(boundary, conjugate_from_flux(boundary, flux), real) + flux / np.pi
    lack = lack if boundary.bounded else lack - 2 * real
    return lack - (lack @ boundary.ds / boundary.ds.sum())[:, None]


def transposed(boundary: Boundary, stored: Assembled, flux: Float[Array, "m N"]) -> Array:
    """The transpose of `neumann_to_dirichlet`: the transposes of its steps, from last to first."""
    flux = _balanced(boundary, flux)
    solved = solve_double_layer(boundary, stored.solver, flux, transpose=True)
    singular = _singular(boundary, stored, solved, transpose=True)
    traces = solved / np.pi - conjugate_from_flux(boundary, singular)
    if logs := stored.logarithms or logarithms(boundary):
        traces = traces + spread_strengths(boundary, flux @ logs.values.T - traces @ logs.fluxes.T)
    return centred(boundary, traces)


def symmetrised(boundary: Boundary, stored: Assembled, flux: Float[Array, "m N"]) -> Array:
    """The mean of the discrete map and its transpose.

    The two differ by discretisation error. Their mean has real eigenvalues and orthogonal
    eigenvectors on every grid, and derivatives that are exact for that grid.
    """
    if stored.explicit is not None:
        return flux @ stored.explicit
    return (neumann_to_dirichlet(boundary, stored, flux) + transposed(boundary, stored, flux)) / 2


def _singular(boundary: Boundary, stored: Assembled, rows: Array, transpose: bool) -> Array:
    if stored.solver.compressed is not None:
        return stored.solver.compressed.singular(rows, transpose)  # type: ignore[arg-type, return-value]
    if stored.singular is None:
        return apply_kernel(boundary, "real", rows, transpose)
    return rows @ (stored.singular.T if transpose else stored.singular)


def _balanced(boundary: Boundary, flux: Array) -> Array:
    return flux - flux.sum(axis=1, keepdims=True) * (boundary.mass / boundary.mass.sum())[None]


def centred(boundary: Boundary, traces: Array) -> Array:
    """Less their weighted means."""
    return traces - (traces @ (boundary.mass / boundary.mass.sum()))[:, None]
