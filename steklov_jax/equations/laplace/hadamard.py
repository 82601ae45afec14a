"""The first variation of the eigenvalues, as integrals of the boundary's own variation.

Let L be the matrix of a cluster and U its traces, with σ = w·ds. If the nodes move by V,

    dL = −sym(E + L·U·dσ·Uᵀ),    Eᵢⱼ = Im ∮ fᵢ′·fⱼ′·V dη.

E is Hadamard's change in Dirichlet energy at fixed flux, and f′dη = du + i·flux =: ω. The flux
through Dirichlet nodes makes that energy stationary, so it may be held fixed too.

V may oscillate far faster than U, so a smooth curve is integrated on a finer grid. At a corner
f′ is singular, and that integral loses digits. There Plemelj's formula for f′ turns it into

    Eᵢⱼ = −Im ∬ ωᵢ(z)·ωⱼ(η)·(V(η) − V(z)) / (η − z) / (2πi),

whose kernel is bounded.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from steklov_jax.backends.arrays import as_complex, stop_gradient, xp
from steklov_jax.boundary import periodic
from steklov_jax.boundary.nodes import Boundary
from steklov_jax.boundary.sampling import Placement
from steklov_jax.equations.laplace.kernels import cauchy_sums

# The finer grid integrates a V up to this frequency in t.
FREQUENCY = 512
# Adapted steps in t reach about 1/8, however many there are.
_ADAPTED_FACTOR = 12
_RESOLVED = 1e-14  # of the length


class Term(NamedTuple):
    """A part Re Σ left[i]·right[j]·(the change of a field) of E + L·U·dσ·Uᵀ."""

    left: Array
    right: Array

    def on(self, nodes: slice) -> "Term":
        return Term(self.left[:, nodes], self.right[:, nodes])


def fine_placement(placement: Placement, cornered: tuple[bool, ...]) -> Placement:
    """The grid of the integrals."""
    factor = 1 if placement.warp is None else _ADAPTED_FACTOR
    pairs = zip(placement.sizes, cornered, strict=True)
    return placement.resized(tuple(n if graded else factor * n + FREQUENCY for n, graded in pairs))


def fields(boundary: Boundary) -> tuple[Array, Array, Array]:
    """What varies, in the order of `terms`."""
    return boundary.points, boundary.steps, boundary.mass


def terms(
    boundary: Boundary,
    fine: Boundary,
    matrix: Float[Array, "k k"],
    traces: Float[Array, "k N"],
    sinks: Float[Array, "k N"] | None,
) -> tuple[Term, Term | None, Term]:
    """The terms for the nodes, the steps and the masses of the ``fine`` boundary."""

    def refined(rows: Array) -> Array:
        return periodic.resample(rows, boundary.sizes, fine.sizes)

    def omega(boundary: Boundary, traces: Array, sinks: Array | None) -> Array:
        return as_complex(boundary.changes(traces), boundary.fluxes(matrix @ traces, sinks))

    values = refined(traces)
    drains = None if sinks is None else periodic.resample_flux(sinks, boundary.sizes, fine.sizes)
    measure, by_mass = omega(fine, values, drains), Term(matrix @ values, values)
    slopes = measure / fine.steps[None]
    if boundary.anchors is None:
        return Term(-1j * measure, slopes), None, by_mass
    apart = boundary if sinks is None else _loosened(boundary)
    sums = -1j * cauchy_sums(apart, omega(boundary, traces, sinks) / boundary.steps[None])
    graded = fine.graded[None]
    plemelj = xp.where(graded, as_complex(refined(sums.real), refined(sums.imag)), slopes)
    diagonal = Term(xp.where(graded, measure / (2 * np.pi), 0), slopes)
    return Term(-1j * measure, plemelj), diagonal, by_mass


def _loosened(boundary: Boundary) -> Boundary:
    """The same nodes, but with none much closer to a corner than t can tell.

    V is constant over those, so their terms cancel in pairs. At a junction these terms grow
    without bound as r falls, and would leave their rounding behind.
    """
    least = stop_gradient(_RESOLVED * boundary.ds.sum())
    distance = stop_gradient(xp.abs(boundary.offsets))
    ratio = xp.where(boundary.graded & (distance < least), least / distance, 1)
    return replace(boundary, offsets=boundary.offsets * ratio / (1 + xp.log(ratio)))


def variation(parts: tuple[Term | None, ...], changes: tuple[Array, ...]) -> Float[Array, "k k"]:
    """dL, as if all modes were one cluster."""
    half = xp.zeros(())
    for term, change in zip(parts, changes, strict=True):
        if term is not None:
            left = term.left * change[None]
            half = half + left.real @ term.right.real.T
            if np.iscomplexobj(left):
                half = half - left.imag @ term.right.imag.T
    return -(half + half.T) / 2


def densities(term: Term, rows: Array, columns: Array) -> Array:
    """The same for some entries of dL, with the change of the field left open."""
    left, right = term
    return -(left[rows] * right[columns] + left[columns] * right[rows]) / 2
